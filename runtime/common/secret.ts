import { createHash, timingSafeEqual } from "node:crypto";

/** Compares in a time that does not tell where the two differ. */
export function isSameSecret(a: string, b: string): boolean {
  return timingSafeEqual(createHash("sha256").update(a).digest(), createHash("sha256").update(b).digest());
}
