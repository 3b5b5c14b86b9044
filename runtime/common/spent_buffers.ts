/**
 * V8 collects when its own heap fills, and a buffer's bytes lie outside that. A body that is copied piece by piece, as
 * for an app or over HTTP/2, makes few objects, so up to 100 MB of spent pieces would pile up between two collections.
 */
import { collect } from "./collector.ts";

const LOOK_EVERY = 2 * 1024 * 1024;
const MOST_SPENT = 8 * 1024 * 1024;

let movedSinceLook = 0;
/** The least that buffers have taken since the last collection. */
let lowest = Infinity;

function look(): void {
  movedSinceLook = 0;
  const external = process.getBuiltinModule("node:v8").getHeapStatistics().external_memory;
  lowest = Math.min(lowest, external);
  if (external - lowest < MOST_SPENT) return;
  collect({ type: "minor" });
  lowest = external;
}

/** Hears of all bytes that go through a socket, and has young objects collected when spent buffers have piled up. */
export function noteTraffic(bytes: number): void {
  if ((movedSinceLook += bytes) >= LOOK_EVERY) look();
}
