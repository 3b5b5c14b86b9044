import type { Host } from "../../pipeline/load.ts";

/** Stands for all the names past the limit. */
export const OTHER = "(other)";

interface RowKind<Row> {
  readonly BYTES: number;
  new (memory: SharedArrayBuffer): Row;
}

/** Each name has shared memory of its own, which a reload keeps wherever the name has moved to, and frees if it has gone. */
export class NamedRows<Row> {
  readonly byName = new Map<string, Row>();
  isOverLimit = false;

  constructor(readonly host: Host, readonly prefix: string, readonly kind: RowKind<Row>, readonly limit: number) {}

  /** While the configuration loads. */
  rowFor(name: string): Row {
    if (this.byName.has(name) || this.byName.size < this.limit) return this.rowPastLimit(name);
    this.isOverLimit = true;
    return this.rowPastLimit(OTHER);
  }

  rowPastLimit(name: string): Row {
    const { host, prefix, kind } = this;
    const row = this.byName.get(name) ?? new kind(host.sharedMemory(`${prefix} ${name}`, kind.BYTES));
    this.byName.set(name, row);
    return row;
  }
}
