/** A value in the browser's storage. Where that is forbidden or full, it lasts as long as the page. */
export class Stored {
  readonly #storage: () => Storage;
  readonly #key: string;
  #value: string | undefined;

  constructor(storage: () => Storage, key: string) {
    this.#storage = storage;
    this.#key = key;
    try {
      this.#value = storage().getItem(key) ?? undefined;
    } catch { /* there is none to restore */ }
  }

  get value(): string | undefined {
    return this.#value;
  }

  set value(value: string | undefined) {
    this.#value = value;
    try {
      if (value === undefined) this.#storage().removeItem(this.#key);
      else this.#storage().setItem(this.#key, value);
    } catch { /* it is still held here */ }
  }
}
