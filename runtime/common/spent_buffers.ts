/**
 * V8 collects when its own heap fills, and a buffer's bytes lie outside that. A body that is copied piece by piece, as
 * for an app or over HTTP/2, makes few objects, so up to 100 MB of spent pieces would pile up between two collections.
 */
const LOOK_EVERY = 2 * 1024 * 1024;
const MOST_SPENT = 8 * 1024 * 1024;

type Collector = (options: { type: "minor" }) => void;

let movedSinceLook = 0;
/** The least that buffers have taken since the last collection. */
let lowest = Infinity;
let collect: Collector | undefined;

/** Undefined if another thread has just turned the flag off. It must not stay on, or new workers would have a `gc`. */
function findCollector(): Collector | undefined {
  const { gc } = globalThis as { gc?: Collector };
  if (gc) return gc;
  const { setFlagsFromString } = process.getBuiltinModule("node:v8");
  setFlagsFromString("--expose-gc");
  const found: Collector | undefined = process.getBuiltinModule("node:vm").runInNewContext("globalThis.gc");
  setFlagsFromString("--no-expose-gc");
  return found;
}

function look(): void {
  movedSinceLook = 0;
  const external = process.getBuiltinModule("node:v8").getHeapStatistics().external_memory;
  lowest = Math.min(lowest, external);
  if (external - lowest < MOST_SPENT) return;
  (collect ??= findCollector())?.({ type: "minor" });
  lowest = external;
}

/** Hears of all bytes that go through a socket, and has young objects collected when spent buffers have piled up. */
export function noteTraffic(bytes: number): void {
  if ((movedSinceLook += bytes) >= LOOK_EVERY) look();
}
