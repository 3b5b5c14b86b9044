import type { Host } from "../../pipeline/load.ts";

/** Stands for all the names past the limit. */
export const OTHER = "(other)";
/** Servers for the hosts that no site has, in an nginx.conf and in a TOML file. They do not count against the limit. */
const CATCH_ALLS = ["_", "unknown.invalid"];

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
    const { byName, limit } = this;
    const counted = byName.size - CATCH_ALLS.filter((each) => byName.has(each)).length;
    if (byName.has(name) || CATCH_ALLS.includes(name) || counted < limit) return this.rowPastLimit(name);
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
