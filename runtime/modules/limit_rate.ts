import { size } from "../config/values.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import { ANY_BLOCK_OR_IF, defineModule, one, type Place } from "../pipeline/module.ts";
import { template } from "../pipeline/template.ts";

/** Undefined, and logged unless it is empty, if a variable holds no size. */
function sizeIn(text: string, exchange: Exchange): number | undefined {
  try {
    return size(text);
  } catch {
    if (text !== "") exchange.log("error", `invalid size "${text}" for a rate limit`);
  }
}

function readSize(source: string, place: Place): (exchange: Exchange) => number {
  const value = template(source, place);
  const constant = value.isConstant ? size(source) : undefined;
  return (exchange) => constant ?? sizeIn(value.render(exchange), exchange) ?? 0;
}

/** Slows each answer down to so many bytes a second. The transport does the waiting. */
export const limitRate = defineModule({
  name: "limit rate",
  directives: {
    limit_rate: { contexts: ANY_BLOCK_OR_IF, args: one(readSize) },
    limit_rate_after: { contexts: ANY_BLOCK_OR_IF, args: one(readSize) },
  },
  variables: { limit_rate: ({ limitRate }) => String(limitRate ?? 0) },
  setters: { limit_rate: (exchange, value) => exchange.limitRate = sizeIn(value, exchange) ?? exchange.limitRate },
  filter: ({ limit_rate, limit_rate_after }) =>
    (limit_rate || limit_rate_after) && ((_, exchange) => {
      exchange.limitRate ??= limit_rate?.(exchange);
      exchange.limitRateAfter = limit_rate_after?.(exchange) ?? 0;
    }),
});
