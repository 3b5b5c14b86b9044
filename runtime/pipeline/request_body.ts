import { Spool } from "../common/spool.ts";
import { connection } from "./core/connection.ts";
import type { Exchange } from "./exchange.ts";

/** Reads the whole body into `exchange.body`, so that a slow client keeps nobody else waiting. */
export async function bufferBody(exchange: Exchange): Promise<void> {
  if (exchange.body || exchange.ignoresBody) return;
  const settings = exchange.location.scope.settings(connection);
  const spool = new Spool({ memoryBytes: settings.client_body_buffer_size, folder: settings.client_body_temp_path });
  try {
    for (let piece; (piece = await exchange.request.channel.readBody());) spool.append(piece);
    exchange.body = spool;
    exchange.onFinish(() => spool.close());
  } catch (error) {
    spool.close();
    exchange.ignoresBody = true;
    throw error;
  }
}
