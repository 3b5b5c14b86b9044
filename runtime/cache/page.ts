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
}

/** Roughly what it costs to keep. */
export function sizeOf(key: string, { headers, body, slots }: StoredPage): number {
  const headerSize = headers.reduce((size, [name, value]) => size + name.length + value.length, 0);
  return 512 + 2 * key.length + headerSize + 8 * slots.length + body.length;
}
