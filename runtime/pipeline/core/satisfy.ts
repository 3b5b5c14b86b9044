import type { MaybePromise } from "../../common/async.ts";
import { duration, flag, oneOf } from "../../config/values.ts";
import { delay } from "../delay.ts";
import type { Exchange } from "../exchange.ts";
import { type AccessCheck, ANY_BLOCK, defineModule, type Handler, one, type Settings } from "../module.ts";
import type { Scope } from "../scope.ts";

type Verdict = Awaited<ReturnType<AccessCheck>>;
type Decision = MaybePromise<number | undefined>;

export const FORBIDDEN_BY_RULE = "access forbidden by rule";

export const satisfy = defineModule({
  name: "satisfy",
  directives: {
    satisfy: { contexts: ANY_BLOCK, args: one(oneOf("all", "any")), default: "all" },
    auth_delay: { contexts: ANY_BLOCK, args: one(duration), default: "0s" },
    // The block's limits and access checks then also guard its `return` and `rewrite`.
    bext_access_first: { contexts: ["server", "location"], args: one(flag), default: "off", inherit: "never" },
  },
});

/** Whether only clients that prove who they are get in. Under `satisfy any`, an address might be enough. */
export function requiresAuthentication(scope: Scope): boolean {
  return scope.settings(satisfy).satisfy === "all" &&
    scope.load.registry.modules.some((module) => module.authenticates?.(scope.settings(module)));
}

/** A check that was overruled must not ask for a password. */
function dropChallenges(exchange: Exchange): undefined {
  exchange.pendingHeaders = exchange.pendingHeaders?.filter(([name]) => name.toLowerCase() !== "www-authenticate");
}

/** Joins a block's access checks: under "all" the first refusal stands, under "any" the first consent. */
export function combineAccessChecks(
  checks: readonly AccessCheck[],
  settings: Settings<typeof satisfy.directives>,
): Handler | undefined {
  const needsAll = settings.satisfy === "all";

  function refuse(exchange: Exchange, status: number): Decision {
    if (status === 401 || status === 403) exchange.rejection ??= status === 401 ? "authentication" : "access";
    if (status === 403 && !needsAll) return exchange.fail(403, FORBIDDEN_BY_RULE);
    if (status !== 401 || settings.auth_delay === 0) return status;
    exchange.log("info", "delaying unauthorized request");
    return delay(exchange, settings.auth_delay, status);
  }

  function checkFrom(index: number, exchange: Exchange, refusal: number | undefined): Decision {
    if (index === checks.length) return refusal && refuse(exchange, refusal);
    const weigh = (verdict: Verdict): Decision => {
      if (typeof verdict !== "number") {
        return verdict && !needsAll ? dropChallenges(exchange) : checkFrom(index + 1, exchange, refusal);
      }
      if (needsAll || (verdict !== 401 && verdict !== 403)) return refuse(exchange, verdict);
      // A 401 outranks a 403, since the client can still do something about it.
      return checkFrom(index + 1, exchange, refusal === 401 ? 401 : verdict);
    };
    const verdict = checks[index](exchange);
    return verdict instanceof Promise ? verdict.then(weigh) : weigh(verdict);
  }

  return checks.length > 0 ? (exchange) => exchange.parent ? undefined : checkFrom(0, exchange, undefined) : undefined;
}
