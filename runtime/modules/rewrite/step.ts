import type { Pattern } from "../../config/pcre.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Outcome } from "../../pipeline/module.ts";

/** Ends the script, but not the request. */
export const STOP = Symbol("stop");

export type Step = (exchange: Exchange) => Outcome | typeof STOP;

/** Steps are built after the whole configuration is read, since an `if` needs its block's inherited settings. */
export type StepBuilder = (isLogged: boolean) => Step;

/** Unlike a location's pattern, one in a script clears `$1` to `$9` when it does not match. */
export function matchInScript(exchange: Exchange, pattern: Pattern, subject: string, isLogged: boolean): boolean {
  const matches = exchange.match(pattern, subject);
  if (!matches) exchange.captures = [];
  if (isLogged) exchange.log("notice", `"${pattern.source}" ${matches ? "matches" : "does not match"} "${subject}"`);
  return matches;
}
