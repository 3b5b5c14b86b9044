/** "last-resort" also shrinks the heap. */
type Collection = { type: "minor" } | { type: "major"; flavor: "last-resort" };
type Collector = (collection: Collection) => void;

const MOST_TRIES = 10;

let collector: Collector | undefined;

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

/** Has V8 collect this thread's garbage now, if it can be asked. */
export function collect(collection: Collection): void {
  for (let tries = 0; !collector && tries < MOST_TRIES; tries++) collector = findCollector();
  collector?.(collection);
}
