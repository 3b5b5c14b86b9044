/** What an answer's headers say about keeping it. */
import { parseHttpDate } from "../../http/date.ts";
import type { Header } from "../../http/reply.ts";
import { valuesOf, wordsOf } from "./entry.ts";

const MAX_SECONDS = 2 ** 40;
const MAX_VARY_LENGTH = 128;

export interface Freshness {
  /** Undefined if the headers leave it to `*_cache_valid`. */
  expiresAt: number | undefined;
  staleWhileUpdatingMs: number;
  staleOnErrorMs: number;
  vary: string[];
}

function milliseconds(seconds: string): number {
  return 1000 * Math.min(MAX_SECONDS, Number(seconds));
}

/** NaN if its value is no number. */
function durationIn(control: string, name: string): number | undefined {
  const value = new RegExp(`(?:^|[ ,;])${name}=([^ ,;]*)`).exec(control)?.[1];
  return value === undefined ? undefined : /^\d+$/.test(value) ? milliseconds(value) : NaN;
}

/** X-Accel-Expires comes before Cache-Control, and that before Expires. NaN forbids storing. */
function expiryOf(accel: string | undefined, control: string, expires: string | undefined): number | undefined {
  const now = Date.now();
  const [, isAbsolute, seconds] = /^(@?)(\d+)$/.exec(accel ?? "") ?? [];
  if (isAbsolute) return milliseconds(seconds);
  if (seconds) return now + (milliseconds(seconds) || NaN);
  if (/no-cache|no-store|private/.test(control)) return NaN;
  const maxAge = durationIn(control, "s-maxage") ?? durationIn(control, "max-age");
  if (maxAge !== undefined) return now + (maxAge || NaN);
  if (expires !== undefined) return parseHttpDate(expires) > now ? parseHttpDate(expires) : NaN;
}

/** Undefined if the answer may not be stored. `ignored` holds lower-case names. */
export function freshnessOf(headers: readonly Header[], ignored: ReadonlySet<string>): Freshness | undefined {
  const heeded = (key: string): string[] => ignored.has(key) ? [] : valuesOf(headers, key);
  if (heeded("set-cookie").length > 0) return undefined;
  const vary = wordsOf(heeded("vary")).map((name) => name.toLowerCase());
  if (vary.includes("*") || vary.join(", ").length > MAX_VARY_LENGTH) return undefined;
  const control = heeded("cache-control").join(",").toLowerCase();
  const expiresAt = expiryOf(heeded("x-accel-expires")[0], control, heeded("expires")[0]);
  const staleWhileUpdatingMs = durationIn(control, "stale-while-revalidate") ?? 0;
  const staleOnErrorMs = durationIn(control, "stale-if-error") ?? staleWhileUpdatingMs;
  if (Number.isNaN((expiresAt ?? 0) + staleWhileUpdatingMs + staleOnErrorMs)) return undefined;
  return { expiresAt, staleWhileUpdatingMs, staleOnErrorMs, vary };
}
