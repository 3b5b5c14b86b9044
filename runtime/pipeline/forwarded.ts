/** Finds the client behind trusted proxies. */
import { type AddressRange, canonicalAddress, clientNumber } from "../config/addresses.ts";
import { RangeTable } from "./range_table.ts";

export interface Client {
  address: string;
  port?: number;
}

/** Reads `address`, `ipv4:port` or `[ipv6]:port`. */
export function parseHop(text: string): Client | undefined {
  const [, ipv6, ipv4, digits] = /^(?:\[(.*:.*)\]|([\d.]+)):(\d+)$/.exec(text) ?? [];
  const address = canonicalAddress(ipv6 ?? ipv4 ?? text);
  const port = digits === undefined ? undefined : Number(digits);
  return address === undefined || port === 0 || (port ?? 0) > 65535 ? undefined : { address, port };
}

export class TrustedProxies {
  readonly #table: RangeTable<true>;

  constructor(ranges: readonly AddressRange[]) {
    this.#table = new RangeTable(ranges.map((range) => ({ ...range, value: true })));
  }

  includes(address: string): boolean {
    return this.#table.find(clientNumber(address)) === true;
  }

  /**
   * The last address in `hops`, a list as in X-Forwarded-For, if `sender` is trusted. With `isRecursive`, the last one
   * that is not a trusted proxy itself. Nothing to the left of an unreadable hop is believed.
   */
  clientBehind(sender: string, hops: string, isRecursive: boolean): Client | undefined {
    let client: Client | undefined;
    for (const text of hops.match(/[^ ,]+/g)?.reverse() ?? []) {
      const hop = this.includes(client?.address ?? sender) && parseHop(text);
      if (!hop) break;
      client = hop;
      if (!isRecursive) break;
    }
    return client;
  }
}
