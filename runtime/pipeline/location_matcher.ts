import type { Pattern } from "../config/pcre.ts";
import { InvalidValue } from "../config/tree.ts";

export type Selector =
  | { kind: "exact" | "prefix" | "prefix without regex" | "named"; text: string }
  | { kind: "regex"; text: string; pattern: Pattern };

export interface Entry<T> {
  value: T;
  inner: LocationMatcher<T> | undefined;
  /** Whether `/name` is redirected to this location's `/name/`, as it is for those that pass to an upstream. */
  wantsSlash: boolean;
}

export interface Match<T> {
  value: T;
  needsSlash: boolean;
  /** Whether regular expressions further out are passed over. */
  isFinal: boolean;
}

type Prefix<T> = Entry<T> & { text: string; skipsRegex: boolean };

/** Up to this many prefixes, trying each is quicker than hashing. */
const FEW = 12;

interface PatternTester {
  match(pattern: Pattern, subject: string): boolean;
}

/** The locations of one block. A lookup costs one hash probe for each distinct prefix length, however many there are. */
export class LocationMatcher<T> {
  readonly #exact = new Map<string, Entry<T>>();
  readonly #prefixes = new Map<string, Prefix<T>>();
  readonly #withoutSlash = new Map<string, Entry<T>>();
  /** Both longest first. The list is kept only while it is short. */
  readonly #fewPrefixes: Prefix<T>[] = [];
  readonly #prefixLengths: number[] = [];
  readonly #regexes: [Pattern, Entry<T>][] = [];

  add(selector: Selector, entry: Entry<T>): void {
    const { kind, text } = selector;
    if (kind === "regex") return void this.#regexes.push([selector.pattern, entry]);
    if ((kind === "exact" ? this.#exact : this.#prefixes).has(text)) {
      throw new InvalidValue(`duplicate location "${text}"; merge the two blocks`);
    }
    if (entry.wantsSlash && text.endsWith("/")) this.#withoutSlash.set(text.slice(0, -1), entry);
    if (kind === "exact") return void this.#exact.set(text, entry);
    const prefix = { ...entry, text, skipsRegex: kind === "prefix without regex" };
    this.#prefixes.set(text, prefix);
    if (this.#prefixes.size <= FEW) {
      this.#fewPrefixes.push(prefix);
      this.#fewPrefixes.sort((a, b) => b.text.length - a.text.length);
    }
    if (this.#prefixLengths.includes(text.length)) return;
    this.#prefixLengths.push(text.length);
    this.#prefixLengths.sort((a, b) => b - a);
  }

  /** An exact match wins. Then the longest prefix is searched within, then regular expressions in order, inner first. */
  find(uri: string, tester: PatternTester): Match<T> | undefined {
    const exact = this.#exact.size > 0 ? this.#exact.get(uri) : undefined;
    if (exact) return { value: exact.value, needsSlash: false, isFinal: true };
    const slashed = this.#withoutSlash.size > 0 && !this.#prefixes.has(uri) && this.#withoutSlash.get(uri);
    if (slashed) return { value: slashed.value, needsSlash: true, isFinal: true };

    const prefix = this.#longestPrefix(uri);
    const best = prefix &&
      (prefix.inner?.find(uri, tester) ?? { value: prefix.value, needsSlash: false, isFinal: false });
    if (best?.isFinal || prefix?.skipsRegex) return best;
    for (const [pattern, { value, inner }] of this.#regexes) {
      if (!tester.match(pattern, uri)) continue;
      // nginx looks only for regular expressions inside a regular expression's block.
      return { value: inner?.findRegex(uri, tester) ?? value, needsSlash: false, isFinal: true };
    }
    return best;
  }

  findRegex(uri: string, tester: PatternTester): T | undefined {
    const entry = this.#regexes.find(([pattern]) => tester.match(pattern, uri))?.[1];
    return entry?.inner?.findRegex(uri, tester) ?? entry?.value;
  }

  #longestPrefix(uri: string): Prefix<T> | undefined {
    if (this.#prefixes.size <= FEW) return this.#fewPrefixes.find(({ text }) => uri.startsWith(text));
    for (const length of this.#prefixLengths) {
      const entry = length <= uri.length && this.#prefixes.get(uri.slice(0, length));
      if (entry) return entry;
    }
  }
}
