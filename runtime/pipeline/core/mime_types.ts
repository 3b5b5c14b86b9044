import { lowerAscii } from "../../common/bytes.ts";
import { text } from "../../config/values.ts";
import { perSettings } from "../load.ts";
import { ANY_BLOCK, between, block, defineModule, one, type Place, type Settings } from "../module.ts";

type Extension = [extension: string, type: string];

/** Gives the Content-Type for a URI. */
export type TypeLookup = (uri: string) => string;

function readTypes(_: string[], { directive, load }: Place): Extension[] {
  return (directive.block ?? []).flatMap((line) => {
    if (line.block) load.complain(line, 'a line in "types" is a type, its extensions and ";"');
    return line.args.map((extension): Extension => [lowerAscii(extension), line.name]);
  });
}

export const mimeTypes = defineModule({
  name: "types",
  directives: {
    types: {
      contexts: ANY_BLOCK,
      args: block(0, 0, readTypes),
      collect: "tables",
      default: "{ text/html html; image/gif gif; image/jpeg jpg; }",
    },
    // `types` in an inner block replaces the whole table. This adds to it.
    bext_type: {
      contexts: ANY_BLOCK,
      args: between(
        2,
        Infinity,
        ([type, ...extensions]) => extensions.map((name): Extension => [lowerAscii(name), type]),
      ),
      collect: "overrides",
    },
    default_type: { contexts: ANY_BLOCK, args: one(text), default: "text/plain" },
  },
});

const mergeTables = perSettings((tables: Extension[][]) => new Map(tables.flat()));

export function typeLookup({ tables, overrides, default_type }: Settings<typeof mimeTypes.directives>): TypeLookup {
  const [types, own] = [mergeTables(tables), overrides && mergeTables(overrides)];
  return (uri) => {
    let dot = uri.length - 1;
    while (dot > 0 && uri[dot] !== "." && uri[dot] !== "/") dot--;
    if (dot < 1 || uri[dot] === "/" || uri[dot - 1] === "/") return default_type;
    const extension = uri.slice(dot + 1);
    return own?.get(lowerAscii(extension)) ?? types.get(extension) ?? types.get(lowerAscii(extension)) ?? default_type;
  };
}

/** Tests a Content-Type against lists such as `gzip_types`, which always hold text/html. */
export const typeMatcher = perSettings((lists: string[][]): (type: string) => boolean => {
  const types = new Set(["text/html", ...lists.flat().map(lowerAscii)]);
  if (types.has("*")) return () => true;
  return (type) => types.has(type) || types.has(type.split(";", 1)[0].trim().toLowerCase());
});
