import type { Exchange } from "../../pipeline/exchange.ts";

/** Answers 401. The same check may refuse the error page too, and must not ask twice. */
export function challenge(exchange: Exchange, value: string): number {
  if (!exchange.pendingHeaders?.some(([, other]) => other === value)) {
    exchange.addPendingHeader("WWW-Authenticate", value);
  }
  return 401;
}
