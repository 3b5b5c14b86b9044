/** Writes a tree as the nginx.conf that parses to it. All text here is byte strings. */
import { encodeUtf8 } from "../common/bytes.ts";
import { hideSecrets } from "./secrets.ts";
import { ConfigError, type ConfigTree, type Directive } from "./tree.ts";

/** Relative paths in a dump go on meaning what they meant in the configuration that it was made from. */
const ORIGIN = "bext_dump_origin";
/** Without it, a dump would serve with a password that everyone knows. */
const INCOMPLETE = "bext_dump_hides_secrets";

const NEEDS_QUOTES = /^$|[\s"'#;{}]/;
/** A backslash stands for itself unless the parser would read it together with what follows. */
const NEEDS_ESCAPE = /["\t\r\n]|\\(?=["'\\trn\t\r\n]|$)/g;
const ESCAPES: Record<string, string> = { "\t": "t", "\r": "r", "\n": "n" };

export function printWord(word: string): string {
  const escaped = word.replace(NEEDS_ESCAPE, (char) => `\\${ESCAPES[char] ?? char}`);
  return NEEDS_QUOTES.test(word) ? `"${escaped}"` : escaped;
}

/** Prints them as they are, secrets included. */
export function printDirectives(directives: readonly Directive[], indent: string = ""): string {
  return directives.map(({ name, args, block }) => {
    const head = indent + [name, ...args].map(printWord).join(" ");
    return block ? `${head} {\n${printDirectives(block, `${indent}    `)}${indent}}\n` : `${head};\n`;
  }).join("");
}

/** A plugin is known by its line, of which a dump may have many copies. An id keeps them one plugin. */
function withPluginIds(directives: readonly Directive[], ids: Map<string, number>): Directive[] {
  return directives.map((directive) => {
    const { name, args, block, file, line } = directive;
    if (block) return { ...directive, block: withPluginIds(block, ids) };
    if (name !== "bext_plugin" || args[0] === "off" || args.length === 0 || args.length > 3) return directive;
    const place = `${file}:${line}`;
    if (!ids.has(place)) ids.set(place, ids.size + 1);
    const [plugin, json = "{}", dir = "."] = args;
    return { ...directive, args: [plugin, json, dir, `${ids.get(place)}`] };
  });
}

/** A whole configuration, which bext can load from any folder unless it had secrets to hide. */
export function printTree(tree: ConfigTree, { showsSecrets = false }: { showsSecrets?: boolean } = {}): string {
  const print = ({ directives }: ConfigTree): string => printDirectives(withPluginIds(directives, new Map()));
  const whole = print(tree);
  const shown = showsSecrets ? whole : print(hideSecrets(tree));
  const origin = [ORIGIN, tree.file, tree.prefix].map((word) => printWord(encodeUtf8(word))).join(" ");
  return `${origin};\n${shown === whole ? "" : `${INCOMPLETE};\n`}${shown}`;
}

/** Takes the lines that `printTree` adds out of a tree that was read. Undefined if it is no dump. */
export function takeDumpOrigin(directives: Directive[]): Directive | undefined {
  const incomplete = directives.find(({ name }) => name === INCOMPLETE);
  if (incomplete) throw ConfigError.at(incomplete, "this dump lacks its secrets; write it again with --show-secrets");
  const index = directives.findIndex(({ name }) => name === ORIGIN);
  if (index < 0) return undefined;
  const [origin] = directives.splice(index, 1);
  if (origin.args.length === 2 && !origin.block) return origin;
  throw ConfigError.at(origin, `"${ORIGIN}" takes a configuration file and a prefix folder`);
}
