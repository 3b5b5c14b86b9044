import type { Header } from "../http/reply.ts";

/** A complete answer that may be sent to anyone. */
export interface Page {
  status: number;
  headers: Header[];
  body: Uint8Array<ArrayBuffer>;
}

export interface StoredPage extends Page {
  /** Its tags' slots. */
  slots: number[];
  /** The invalidation clock when its render began. */
  renderedAt: number;
  /** Milliseconds since 1970. */
  expiresAt: number;
  /** What a purge by URL prefix finds it by. */
  address: Address;
  /** Holds a large body, in place of `body`. */
  file?: { name: string; size: number };
}

export interface Address {
  /** Empty for an app's pages. */
  site: string;
  host: string;
  /** The decoded path, and the query. */
  target: string;
}

/** Pages whose key or target starts with a prefix. An empty host stands for any. */
export type Prefix = { key: string } | Address;

/** Roughly what it costs to keep, without its file. */
export function sizeOf(key: string, { headers, body, slots, address }: StoredPage): number {
  const headerSize = headers.reduce((size, [name, value]) => size + name.length + value.length, 0);
  return 512 + 2 * (key.length + address.target.length) + headerSize + 8 * slots.length + body.length;
}
