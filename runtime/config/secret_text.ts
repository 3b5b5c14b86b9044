/** Hides a configuration's secrets in text that was made from it, such as an error or an explanation. */
import { decodeUtf8, encodeUtf8 } from "../common/bytes.ts";
import { HIDDEN, hideSecrets, looksSecret } from "./secrets.ts";
import type { ConfigTree, Directive } from "./tree.ts";

/** Hiding every "1" or "on" would leave nothing to read. */
const MIN_LENGTH = 4;
const MIN_UNNAMED_LENGTH = 8;
const VARIABLE = /\$\w+|\$\{\w+\}/;

/** What `shown` has HIDDEN in place of. */
function hiddenIn(written: string, shown: string): string[] {
  if (written === shown) return [];
  const kept = shown.split(HIDDEN).map(RegExp.escape);
  // Lazy, since greedy groups would try every way to split a list of secrets.
  return new RegExp(`^${kept.join("(.*?)")}$`, "s").exec(written)?.slice(1) ?? [written.replace(/\)$/, "")];
}

function* secretsIn(written: readonly Directive[], shown: readonly Directive[]): Generator<string> {
  for (const [index, { name, args, block = [] }] of written.entries()) {
    const words = [shown[index].name, ...shown[index].args];
    yield* [name, ...args].flatMap((word, at) => hiddenIn(word, words[at] ?? HIDDEN));
    yield* secretsIn(block, shown[index].block ?? []);
  }
}

/** As a request may leave it: without its header's name, with its variables filled in, or escaped for a URL. */
function formsOf(secret: string): string[] {
  const value = secret.replace(/^([\w-]+: )?((Bearer|Basic) )?/, "");
  const pieces = [secret, ...value.split(VARIABLE).map((piece) => piece.trim())];
  return pieces.filter((piece) => piece.length >= MIN_LENGTH)
    .flatMap((piece) => [piece, encodeURI(piece), encodeURIComponent(piece)]);
}

/**
 * Stands in for a configuration that could not be read, and so cannot say which variables it uses. Folders and short
 * values, such as HOME and USER, are left out, since they are in the names of its files.
 */
export function wholeEnvironment(): ConfigTree {
  const secrets = Object.entries(Deno.env.toObject())
    .filter(([name, value]) => value[0] !== "/" && (value.length >= MIN_UNNAMED_LENGTH || looksSecret(name)));
  return { file: "", prefix: "", directives: [], secrets: secrets.map(([, value]) => encodeUtf8(value)) };
}

/** Its result takes and gives Unicode. */
export function secretHider(...trees: readonly ConfigTree[]): (text: string) => string {
  const secrets = trees.flatMap((tree) => [
    ...tree.secrets ?? [],
    ...secretsIn(tree.directives, hideSecrets(tree).directives),
  ]);
  // The longest first, since one secret may hold another.
  const forms = [...new Set(secrets.map(decodeUtf8).flatMap(formsOf))].sort((a, b) => b.length - a.length);
  const pattern = forms.length > 0 && new RegExp(forms.map(RegExp.escape).join("|"), "gi");
  return (text) => (pattern ? text.replace(pattern, HIDDEN) : text).replace(/(:\/\/)[^/\s"@]+@/g, `$1${HIDDEN}@`);
}
