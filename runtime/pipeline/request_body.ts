import { Spool } from "../common/spool.ts";
import { bodyTooLarge } from "../http/status.ts";
import { connection } from "./core/connection.ts";
import type { Exchange } from "./exchange.ts";

const FILE_REMOVAL = { off: undefined, clean: "on close", on: "never" } as const;

/** Gives the next piece, valid until the next call, or null at the end. */
export type BodySource = () => Promise<Uint8Array | null>;

/** Reads the body from where it is: in `exchange.body`, or still with the client. */
export function bodyReaderOf({ body, request }: Exchange): BodySource {
  const next = body?.reader();
  return next ? () => Promise.resolve(next() ?? null) : () => request.channel.readBody();
}

export function newBodySpool(exchange: Exchange): Spool {
  const settings = exchange.location.scope.settings(connection);
  const removal = FILE_REMOVAL[settings.client_body_in_file_only];
  const memoryBytes = removal ? 0 : settings.client_body_buffer_size;
  return new Spool({ memoryBytes, folder: settings.client_body_temp_path, removal });
}

/** Reads the whole body into `exchange.body`, so that a slow client keeps nobody else waiting. */
export async function bufferBody(exchange: Exchange, maxBytes: number = Infinity): Promise<void> {
  if (exchange.body || exchange.ignoresBody) return;
  const spool = newBodySpool(exchange);
  try {
    for (let piece; (piece = await exchange.request.channel.readBody());) {
      if (spool.size + piece.length > maxBytes) throw bodyTooLarge(spool.size + piece.length);
      spool.append(piece);
    }
    exchange.body = spool;
    exchange.onFinish(() => spool.close());
  } catch (error) {
    spool.close();
    exchange.ignoresBody = true;
    throw error;
  }
}
