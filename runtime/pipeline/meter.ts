/** What the request path tells the metrics. A server has a meter only if its traffic is counted. */
import { HEADER_TOO_LARGE } from "../http/status.ts";
import type { Exchange } from "./exchange.ts";

/** Why bext itself turned a request away. */
export const REJECTIONS = [
  "rate_limit",
  "connection_limit",
  "access",
  "authentication",
  "policy",
  "malformed",
  "oversize",
  "timeout",
  "tls",
] as const;
export type Rejection = typeof REJECTIONS[number];

const CLIENT_FAULTS = new Map<number, Rejection>([
  [400, "malformed"],
  [408, "timeout"],
  [413, "oversize"],
  [414, "oversize"],
  [HEADER_TOO_LARGE, "oversize"],
]);

/** For an HttpError that ended a request. One that is met while the head is read is always the client's doing. */
export function rejectionOfError({ request }: Exchange, status: number): Rejection | undefined {
  return CLIENT_FAULTS.get(status) ?? (request.fault ? "malformed" : undefined);
}

/** An error as `*_next_upstream` names it, or that no server could be tried. */
export type UpstreamFault = "error" | "timeout" | "invalid_header" | "no_live_servers";

/** Times are in milliseconds. */
export interface UpstreamMeter {
  countAnswer(status: number, time: number): void;
  countFault(fault: UpstreamFault): void;
  countPoolWait(time: number): void;
}

export interface MeterSlot {
  /** Set once the configuration is complete, if metrics are on. */
  meter?: UpstreamMeter;
}

/** The PHP-FPM pools that apps call without a `*_pass`, by address. Use it through `load.shared`. */
export function appPoolsOf(): Map<string, MeterSlot> {
  return new Map();
}

export interface Meter {
  /** These two are called once for each request of a client. */
  begin(): void;
  end(exchange: Exchange): void;
  /** `status` is as X-Bext-Cache shows it. */
  countAppPage(status: string): void;
  /** `group` is an UpstreamGroup. */
  upstream(group: object): UpstreamMeter;
}
