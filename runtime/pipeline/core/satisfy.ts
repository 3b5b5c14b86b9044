import type { MaybePromise } from "../../common/async.ts";
import { oneOf } from "../../config/values.ts";
import type { Exchange } from "../exchange.ts";
import { type AccessCheck, ANY_BLOCK, defineModule, type Handler, one, type Settings } from "../module.ts";

type Verdict = Awaited<ReturnType<AccessCheck>>;

export const satisfy = defineModule({
  name: "satisfy",
  directives: { satisfy: { contexts: ANY_BLOCK, args: one(oneOf("all", "any")), default: "all" } },
});

/** Joins a block's access checks: under "all" the first refusal stands, under "any" the first consent. */
export function combineAccessChecks(
  checks: readonly AccessCheck[],
  settings: Settings<typeof satisfy.directives>,
): Handler | undefined {
  const needsAll = settings.satisfy === "all";

  function checkFrom(index: number, exchange: Exchange, refusal: number | undefined): MaybePromise<number | undefined> {
    if (index === checks.length) return refusal;
    const weigh = (verdict: Verdict): MaybePromise<number | undefined> => {
      if (typeof verdict !== "number") {
        return verdict && !needsAll ? undefined : checkFrom(index + 1, exchange, refusal);
      }
      if (needsAll || (verdict !== 401 && verdict !== 403)) return verdict;
      // A 401 outranks a 403, since the client can still do something about it.
      return checkFrom(index + 1, exchange, refusal === 401 ? 401 : verdict);
    };
    const verdict = checks[index](exchange);
    return verdict instanceof Promise ? verdict.then(weigh) : weigh(verdict);
  }

  return checks.length > 0 ? (exchange) => exchange.parent ? undefined : checkFrom(0, exchange, undefined) : undefined;
}
