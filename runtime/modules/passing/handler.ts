import type { Handler } from "../../pipeline/module.ts";
import type { Scope } from "../../pipeline/scope.ts";
import { CachedPass } from "../cache/cached_pass.ts";
import { policyOf } from "../cache/policy.ts";
import { siteOf } from "../cache/site.ts";
import { cacheUseOf } from "../cache/use.ts";
import { answerHandler } from "./answer.ts";
import type { PassSettings } from "./directives.ts";
import { explain } from "./explain.ts";
import { Pass, type Protocol } from "./pass.ts";

/** The content handler of a block with a `*_pass`. */
export function passHandler(settings: PassSettings, protocol: Protocol, scope: Scope): Handler {
  const pass = new Pass(settings, protocol);
  const deliver = answerHandler(settings, protocol);
  const policy = policyOf(settings, scope, protocol.family);
  const cached = policy && new CachedPass(pass, deliver, policy, siteOf(scope));
  return (exchange) => {
    if (exchange.trace) return explain(exchange, exchange.trace, protocol, cached);
    if (exchange.isInternal) exchange.note(cacheUseOf).reset();
    if (cached) return cached.serve(exchange);
    return pass.fetch(exchange).then((answer) => typeof answer === "number" ? answer : deliver(answer, exchange));
  };
}
