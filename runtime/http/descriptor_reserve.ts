/**
 * Keeps the last descriptors from new clients. Those who are connected need them for files and upstreams, and so do logs,
 * reloads and code that loads on first use.
 */
import { descriptorOf } from "../common/direct_stream.ts";

const MOST_RESERVED = 256;
const RESERVED_SHARE = 1 / 4;

let firstReserved = 0;

function findFirstReserved(): number {
  try {
    const limit = Number(/^Max open files +(\d+)/m.exec(Deno.readTextFileSync("/proc/self/limits"))?.[1] ?? Infinity);
    return limit - Math.min(MOST_RESERVED, limit * RESERVED_SHARE);
  } catch {
    return firstReserved || Infinity;
  }
}

/** The system hands out the lowest free descriptor, so a high one means that all below it are taken. */
export function takesFromReserve(connection: Deno.Conn): boolean {
  const descriptor = descriptorOf(connection) ?? -1;
  // The limit is read again, since it may have been raised.
  return descriptor >= firstReserved && descriptor >= (firstReserved = findFirstReserved());
}
