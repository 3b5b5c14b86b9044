import { invalid, oneOf } from "../../config/values.ts";
import type { Exchange } from "../exchange.ts";
import { ANY_BLOCK, between, defineModule, type Place } from "../module.ts";
import { type Template, template } from "../template.ts";

export type LinkRule = "on" | "if_not_owner";

interface Restriction {
  rule: LinkRule;
  from: Template | undefined;
}

function readRestriction(args: string[], place: Place): Restriction | undefined {
  const from = args.find((arg) => arg.startsWith("from="));
  const words = args.filter((arg) => arg !== from);
  const rule = oneOf("off", "on", "if_not_owner")(words.join(" "));
  if (rule !== "off") return { rule, from: from === undefined ? undefined : template(from.slice(5), place) };
  if (from !== undefined) invalid(from, 'nothing after "off"');
}

/** `examine` and `probe` obey it, and through them every module that serves or looks for files. */
export const symlinks = defineModule({
  name: "symlinks",
  directives: { disable_symlinks: { contexts: ANY_BLOCK, args: between(1, 2, readRestriction) } },
});

/** The rule for a path, and the length of its start in which links are allowed. Undefined if all are. */
export function linkRuleFor(path: string, exchange: Exchange): { rule: LinkRule; trusted: number } | undefined {
  const restriction = exchange.location.scope.settings(symlinks).disable_symlinks;
  if (!restriction) return undefined;
  const from = restriction.from?.render(exchange) ?? "";
  if (from === path) return undefined;
  const isFolderOfPath = path.startsWith(from) && (from.endsWith("/") || path[from.length] === "/");
  return { rule: restriction.rule, trusted: isFolderOfPath ? from.length : 0 };
}
