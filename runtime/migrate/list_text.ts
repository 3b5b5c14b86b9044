/** A site's facts in words, for the terminal and the HTML report. */
import type { SiteEntry } from "../admin/inventory.ts";

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

/** At most `limit` of them, and how many more there are. */
export function someOf(items: readonly string[], limit: number): string {
  const rest = items.length - limit;
  return items.slice(0, limit).join(", ") + (rest > 0 ? ` and ${rest} more` : "");
}

export function titleOf({ domains, listens }: SiteEntry): string {
  return domains[0] ?? `(no name, ${listens[0] ?? "no address"})`;
}

export function phpText({ php }: SiteEntry): string {
  return php ? php.version ?? "unknown" : "-";
}

export function certificateText({ certificate, listens }: SiteEntry): string {
  if (!certificate) return listens.some((listen) => listen.endsWith(" ssl")) ? "not checked" : "-";
  const { status, expires, daysLeft = 0 } = certificate;
  if (!expires) return status;
  const isValid = status === "ok" || status === "expiring";
  return `${expires.slice(0, 10)} (${isValid ? counted(daysLeft, "day") : status})`;
}
