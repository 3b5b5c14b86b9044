/** When to renew, and when to try again. Times are in milliseconds. */

export const DAY = 86_400_000;
const SHORT_LIFETIME = 10 * DAY;
const MAX_BACKOFF = DAY / 4;
const MAX_RETRY_AFTER = 7 * DAY;

export interface Validity {
  from: number;
  to: number;
}

/** With a third of its life left, or half of a short one. */
export function renewalTime({ from, to }: Validity): number {
  const lifetime = to - from;
  return to - lifetime / (lifetime < SHORT_LIFETIME ? 2 : 3);
}

/** Half the time between its renewal and its end has passed. */
export function isUrgent(current: Validity, now: number): boolean {
  return now > (renewalTime(current) + current.to) / 2;
}

/** Doubles with each failure, but leaves a certificate that is still valid several tries before it expires. */
export function backoff(failures: number, first: number, current: Validity | undefined, now: number): number {
  const forCurrent = current && current.to > now ? (current.to - current.from) / 12 : Infinity;
  return Math.max(first, Math.min(first * 2 ** (failures - 1), MAX_BACKOFF, forCurrent));
}

/** The wait that a Retry-After header asks for, or zero. */
export function retryAfter(header: string, now: number): number {
  const wait = /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - now;
  return wait > 0 ? Math.min(wait, MAX_RETRY_AFTER) : 0;
}
