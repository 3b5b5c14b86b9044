/** What a thread holds outside its heap would outlive it, since no finalizer runs when a thread ends. */
import { type Destructor, NativeLedger } from "./native_ledger.ts";

type Free = () => void;

export const ownLedger: NativeLedger = new NativeLedger();
const endings = new Set<Free>();
const registry = new FinalizationRegistry<Free>((free) => free());

/** An object of a C library. It lasts until `free`, or until its thread ends in whatever way. */
export class NativeObject {
  #place: number | undefined;

  constructor(readonly pointer: Deno.PointerObject, destructor: Destructor) {
    this.#place = ownLedger.add(pointer, destructor);
  }

  free(): void {
    const place = this.#place;
    this.#place = undefined;
    if (place !== undefined) ownLedger.free(place);
  }
}

/** Frees what is in `objects` when `owner` is collected. They must not refer to `owner`. */
export function freeAfter(owner: object, objects: { values(): Iterable<NativeObject> }): void {
  registry.register(owner, () => {
    for (const object of objects.values()) object.free();
  });
}

/** For what only its own thread can free, which a stopped thread therefore leaks. Returns how to call it off. */
export function atThreadEnd(free: Free): () => void {
  endings.add(free);
  return () => void endings.delete(free);
}

/** Until it is closed, a callback keeps two of its thread's descriptors open. */
export function keptForThread<C extends { close(): void }>(callback: C): C {
  atThreadEnd(() => callback.close());
  return callback;
}

/** Only as the last thing that a thread does. */
export function freeNativeMemory(): void {
  ownLedger.freeAll();
  for (const free of endings) free();
  endings.clear();
}
