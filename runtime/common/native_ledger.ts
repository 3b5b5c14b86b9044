/** What a thread owns in a C library, listed in shared memory so that another can free it if the thread is stopped. */
const WORD_BYTES = BigUint64Array.BYTES_PER_ELEMENT;
const FIRST_BYTES = 4096;
/** Room for four million. It is address space only, until it is used. */
const MOST_BYTES = 64 * 1024 * 1024;
const DESTRUCTOR = { parameters: ["pointer"], result: "void" } as const;

/** The address of a C function that frees its one argument. Its library must never be unloaded. */
export type Destructor = Deno.PointerObject;

const callables = new Map<bigint, Deno.UnsafeFnPointer<typeof DESTRUCTOR>>();

function call(destructor: bigint, address: bigint): void {
  let callable = callables.get(destructor);
  if (!callable) {
    const pointer = Deno.UnsafePointer.create(destructor) as Deno.PointerObject<typeof DESTRUCTOR>;
    callables.set(destructor, callable = new Deno.UnsafeFnPointer(pointer, DESTRUCTOR));
  }
  callable.call(Deno.UnsafePointer.create(address));
}

/** An entry is two words: an address, or zero if it is vacant, and its destructor. One thread at a time may use it. */
export class NativeLedger {
  readonly #words: BigUint64Array;
  readonly #vacant: number[] = [];
  #end = 0;

  constructor(readonly memory: SharedArrayBuffer = new SharedArrayBuffer(FIRST_BYTES, { maxByteLength: MOST_BYTES })) {
    this.#words = new BigUint64Array(memory);
  }

  /** Returns the entry's place. */
  add(pointer: Deno.PointerObject, destructor: Destructor): number {
    if (this.#vacant.length === 0) {
      if (this.#end === this.#words.length) this.memory.grow(2 * this.#end * WORD_BYTES);
      this.#vacant.push(this.#end);
      this.#end += 2;
    }
    const place = this.#vacant.pop() ?? 0;
    this.#words[place + 1] = Deno.UnsafePointer.value(destructor);
    this.#words[place] = Deno.UnsafePointer.value(pointer);
    return place;
  }

  /** The entry is struck out first: a thread that is stopped in between leaks it, and nothing is freed twice. */
  free(place: number): void {
    const address = this.#words[place];
    if (!address) return;
    this.#words[place] = 0n;
    this.#vacant.push(place);
    call(this.#words[place + 1], address);
  }

  freeAll(): void {
    for (let place = 0; place < this.#words.length; place += 2) this.free(place);
  }
}
