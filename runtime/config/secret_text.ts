/** Hides a configuration's secrets in text that was made from it, such as an error or an explanation. */
import { decodeUtf8 } from "../common/bytes.ts";
import { HIDDEN, hideSecrets } from "./secrets.ts";
import type { ConfigTree, Directive } from "./tree.ts";

/** Hiding every "1" or "on" would leave nothing to read. */
const MIN_LENGTH = 4;
const VARIABLE = /\$\w+|\$\{\w+\}/;

/** What `shown` has HIDDEN in place of. */
function hiddenIn(written: string, shown: string): string[] {
  if (written === shown) return [];
  const kept = shown.split(HIDDEN).map(RegExp.escape);
  return new RegExp(`^${kept.join("(.*)")}$`, "s").exec(written)?.slice(1) ?? [written.replace(/\)$/, "")];
}

function* secretsIn(written: readonly Directive[], shown: readonly Directive[]): Generator<string> {
  for (const [index, { name, args, block = [] }] of written.entries()) {
    const words = [shown[index].name, ...shown[index].args];
    yield* [name, ...args].flatMap((word, at) => hiddenIn(word, words[at] ?? HIDDEN));
    yield* secretsIn(block, shown[index].block ?? []);
  }
}

/** As a request may leave it: with its variables filled in, or escaped for a URL. */
function formsOf(secret: string): string[] {
  const pieces = [secret, ...secret.split(VARIABLE).map((piece) => piece.trim().replace(/^(Bearer|Basic) /, ""))];
  return pieces.filter((piece) => piece.length >= MIN_LENGTH)
    .flatMap((piece) => [piece, encodeURI(piece), encodeURIComponent(piece)]);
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
