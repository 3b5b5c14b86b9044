/** What a thread holds outside its heap would outlive it, since no finalizer runs when a thread ends. */
type Free = () => void;

const pending = new Set<Free>();
const registry = new FinalizationRegistry<Free>((free) => pending.delete(free) && free());

/** Runs `free` when `owner` is collected, or else when the thread ends. It must not refer to `owner`. */
export function freeAfter(owner: object, free: Free): void {
  pending.add(free);
  registry.register(owner, free);
}

/** Until it is closed, a callback keeps two of its thread's descriptors open. */
export function keptForThread<C extends { close(): void }>(callback: C): C {
  pending.add(() => callback.close());
  return callback;
}

/** Only as the last thing that a thread does. */
export function freeNativeMemory(): void {
  for (const free of pending) free();
  pending.clear();
}
