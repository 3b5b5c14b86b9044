import { CLIENT_LEFT } from "../http/status.ts";
import type { Exchange } from "./exchange.ts";

/** A longer timer would fire at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;

/** Holds a request back, then gives `outcome`. A client that leaves meanwhile ends the wait, and the request. */
export function delay(exchange: Exchange, ms: number, outcome?: number): Promise<number | undefined> {
  if (exchange.trace) return Promise.resolve(outcome);
  return new Promise((resolve) => {
    const timer = setTimeout(() => resolve(outcome), Math.min(ms, MAX_TIMER_MS));
    exchange.request.channel.onClientGone(() => {
      clearTimeout(timer);
      resolve(CLIENT_LEFT);
    });
  });
}
