import { invalid, splitOption } from "../../config/values.ts";

/** By name. A name that ends in "=" takes a value. */
type Readers = Record<string, (value: string) => unknown>;
export type Options<R extends Readers> = {
  [Word in keyof R as Word extends `${infer Name}=` ? Name : Word]?: ReturnType<R[Word]>;
};

/** The reader of an option that is only a word. */
export function present(): true {
  return true;
}

/** Reads words such as `weight=2 backup`. As in nginx, the last of a name counts. */
export function readOptions<R extends Readers>(words: readonly string[], readers: R): Options<R> {
  const entries = words.map((word) => {
    const [name, value] = splitOption(word);
    const key = word.includes("=") ? `${name}=` : name;
    if (Object.hasOwn(readers, key)) return [name, readers[key](value)];
    const known = Object.keys(readers).map((other) => `"${other}"`);
    // What comes before an "@" may be a password.
    return invalid(word.replace(/^.*@/s, "***@"), `${known.slice(0, -1).join(", ")} or ${known.at(-1)}`);
  });
  return Object.fromEntries(entries);
}
