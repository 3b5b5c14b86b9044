import { invalid } from "../../config/values.ts";
import type { Expectation, Probe } from "./probe.ts";

export type StatusSet = (status: number) => boolean;

/** Reads `200` or `200-399`, several of them joined by commas. */
export function statusSet(text: string): StatusSet {
  const ranges = text.split(",").map((range) => {
    const [, first, last = first] = /^([1-5]\d\d)(?:-([1-5]\d\d))?$/.exec(range) ?? [];
    return first <= last ? [Number(first), Number(last)] : invalid(text, "statuses such as 200 or 200-299,401");
  });
  return (status) => ranges.some(([first, last]) => status >= first && status <= last);
}

const GOOD_STATUSES: StatusSet = statusSet("200-399");

/** A PHP-FPM pool without `ping.path` says 404, which still shows that one of its children works. */
const PING = { uri: "/ping", statuses: statusSet("200-399,404") };

/** What a probe asks for and accepts, unless it is told more than a URI. */
export function usualProbe(protocol: Probe["protocol"], uri: string | undefined): { uri: string; statuses: StatusSet } {
  return protocol === "fastcgi" && uri === undefined ? PING : { uri: uri ?? "/", statuses: GOOD_STATUSES };
}

export function expecting(statuses: StatusSet, text?: string): Expectation {
  return {
    head: [({ status }) => statuses(status) ? undefined : `it answered with status ${status}`],
    body: text === undefined ? [] : [(body) => body.includes(text) ? undefined : `its answer lacks "${text}"`],
  };
}

export function probeUri(text: string): string {
  return /^\/[^\0- \x7f]{0,2047}$/.test(text) ? text : invalid(text, "a path such as /health, without spaces");
}
