import { type AddressRange, addressRange, LAST_IPV4 } from "../../config/addresses.ts";
import { type RangeEntry, RangeTable } from "../../pipeline/range_table.ts";
import type { GeoTable, Warn } from "./table.ts";

/** What a client without an IP address is looked up as. */
const NO_ADDRESS = LAST_IPV4;
const WHOLE_FAMILIES = [addressRange("0.0.0.0/0"), addressRange("::/0")];

function nameOf({ first, last }: AddressRange): string {
  return `${first.toString(16)}-${last.toString(16)}`;
}

/** Networks such as 10.0.0.0/8. The narrowest that holds an address gives its value. */
export class Networks implements GeoTable {
  readonly #entries = new Map<string, RangeEntry<string>>();

  add(text: string, value: string, warn: Warn): void {
    for (const { first, last } of text === "default" ? WHOLE_FAMILIES : [addressRange(text, warn)]) {
      const name = nameOf({ first, last });
      const old = this.#entries.get(name);
      if (old) warn(`duplicate network "${text}", value: "${value}", old value: "${old.value}"`);
      this.#entries.set(name, { first, last, value });
    }
  }

  delete(text: string, warn: Warn): void {
    if (!this.#entries.delete(nameOf(addressRange(text, warn)))) warn(`no network "${text}" to delete`);
  }

  compile(): (address: bigint | undefined) => string | undefined {
    const table = new RangeTable(this.#entries.values());
    this.#entries.clear();
    return (address) => table.find(address ?? NO_ADDRESS);
  }
}
