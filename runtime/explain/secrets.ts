import { secretHider } from "../config/secret_text.ts";
import { HIDDEN, hideSecrets, looksSecret } from "../config/secrets.ts";
import type { ConfigTree, Directive } from "../config/tree.ts";
import type { Explanation } from "./explanation.ts";
import { sourceOf } from "./sources.ts";

/** Each directive that holds a secret, as it is written and as it may be shown. */
function* maskedPairs(written: readonly Directive[], shown: readonly Directive[]): Generator<[string, string]> {
  for (const [index, directive] of written.entries()) {
    const masked = shown[index];
    if (directive.args.some((arg, at) => arg !== masked.args[at])) {
      yield [sourceOf(directive).directive, sourceOf(masked).directive];
    }
    yield* maskedPairs(directive.block ?? [], masked.block ?? []);
  }
}

/** For someone who may not read the configuration's files. */
export function withoutSecrets(explanation: Explanation, tree: ConfigTree): Explanation {
  const masked = new Map(maskedPairs(tree.directives, hideSecrets(tree).directives));
  const hide = secretHider(tree);
  const hideText = (text: string): string => {
    const variable = /^(\$\w+) is now "/.exec(text)?.[1];
    return variable && looksSecret(variable) ? `${variable} is now ${HIDDEN}` : hide(masked.get(text) ?? text);
  };
  const headers = explanation.result.headers?.map(([name, value]) => [name, looksSecret(name) ? HIDDEN : value]);
  const { request, ...found } = { ...explanation, result: { ...explanation.result, headers } };
  const revive = (key: string, value: unknown): unknown =>
    typeof value === "string" && key !== "kind" ? hideText(value) : value;
  return { request, ...JSON.parse(JSON.stringify(found), revive) };
}
