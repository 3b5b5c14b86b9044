/** The record of a request's tries at upstream servers, and the `$upstream_*` variables that show it. */
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Getter } from "../../pipeline/module.ts";
import type { AnswerHead } from "../../upstream/answer_head.ts";
import type { Call } from "../../upstream/call.ts";
import type { UpstreamFailure } from "../../upstream/failure.ts";
import { CACHE_VARIABLES, cacheUseOf } from "../cache/use.ts";
import { inSeconds } from "../request_variables.ts";

/** One try at one server. Times are since 1970. */
export class Attempt {
  readonly startedAt: number = Date.now();
  connectedAt: number | undefined;
  answeredAt: number | undefined;
  endedAt: number | undefined;
  status: number | undefined;
  failure: UpstreamFailure["kind"] | undefined;
  head: AnswerHead | undefined;
  call: Call | undefined;
  isPassedOn = false;

  constructor(public address: string, readonly isRetry: boolean) {}
}

export function attemptsOf(): Attempt[] {
  return [];
}

/** Tries within a group are joined by commas. A colon marks an internal redirect to another group. */
function eachAttempt(describe: (attempt: Attempt, exchange: Exchange) => string | number | undefined): Getter {
  return (exchange) =>
    exchange.note(attemptsOf)
      .map((attempt, index) =>
        `${index === 0 ? "" : attempt.isRetry ? ", " : " : "}${describe(attempt, exchange) ?? "-"}`
      )
      .join("") || undefined;
}

function secondsUntil(timeOf: (attempt: Attempt, exchange: Exchange) => number | undefined): Getter {
  return eachAttempt((attempt, exchange) => {
    const time = timeOf(attempt, exchange);
    return time && inSeconds(time - attempt.startedAt);
  });
}

/** The answer that goes to the client has no end until the request has, however quickly it came. */
function endOf({ endedAt, isPassedOn }: Attempt, { isFinished, parent }: Exchange): number | undefined {
  if (isFinished || parent) return endedAt ?? Date.now();
  return isPassedOn ? undefined : endedAt;
}

/** `name` is in lower case, with "_" for "-". */
function headerValues(exchange: Exchange, name: string): string[] {
  const headers = exchange.note(cacheUseOf).headers ?? exchange.note(attemptsOf).at(-1)?.head?.headers ?? [];
  return headers.filter(([other]) => other.toLowerCase().replaceAll("-", "_") === name).map(([, value]) => value);
}

function upstreamCookie(name: string): Getter {
  const pattern = new RegExp(`^${name} *= *([^;]*)`, "i");
  return (exchange) => headerValues(exchange, "set_cookie").map((line) => pattern.exec(line)).find(Boolean)?.[1];
}

export const UPSTREAM_VARIABLES: Record<string, Getter> = {
  upstream_addr: eachAttempt(({ address }) => address),
  upstream_status: eachAttempt(({ status }) => status),
  upstream_connect_time: secondsUntil(({ connectedAt }) => connectedAt),
  upstream_header_time: secondsUntil(({ answeredAt }) => answeredAt),
  upstream_response_time: secondsUntil(endOf),
  upstream_response_length: eachAttempt(({ call }) => call?.bodySize ?? 0),
  upstream_bytes_received: eachAttempt(({ call }) => call?.bytesReceived ?? 0),
  upstream_bytes_sent: eachAttempt(({ call }) => call?.bytesSent ?? 0),
  ...CACHE_VARIABLES,
};

export const UPSTREAM_FAMILIES: Record<string, (rest: string) => Getter> = {
  upstream_http_: (name) => (exchange) => headerValues(exchange, name).join(", ") || undefined,
  upstream_cookie_: upstreamCookie,
  // nginx keeps trailers only from gRPC servers.
  upstream_trailer_: () => () => undefined,
};
