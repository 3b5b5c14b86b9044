import type { Exchange } from "../../pipeline/exchange.ts";

export function setRetryAfter(exchange: Exchange, ms: number): void {
  const others = exchange.pendingHeaders?.filter(([name]) => name !== "Retry-After") ?? [];
  exchange.pendingHeaders = [...others, ["Retry-After", String(Math.max(1, Math.ceil(ms / 1000)))]];
}
