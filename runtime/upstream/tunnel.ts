import { ignore } from "../common/async.ts";
import type { Tunnel } from "../http/reply.ts";
import type { Connection } from "./connection.ts";

/**
 * Copies bytes both ways after a 101, until either side closes or both have been silent for the read timeout.
 * `early` came with the server's head.
 */
export async function relay(
  client: Tunnel,
  server: Connection,
  early: Uint8Array,
  { readTimeout, sendTimeout }: { readTimeout: number; sendTimeout: number },
  onReceived: (size: number) => void,
): Promise<void> {
  const { socket } = server;
  const downwards = async (): Promise<void> => {
    if (early.length > 0) await client.write(early);
    for (let piece; (piece = await server.read());) {
      socket.readDeadline.arm(readTimeout);
      onReceived(piece.length);
      await client.write(piece);
    }
  };
  const upwards = async (): Promise<void> => {
    for (let piece; (piece = await client.read());) {
      socket.readDeadline.arm(readTimeout);
      await socket.write(piece, sendTimeout);
    }
  };
  socket.readDeadline.arm(readTimeout);
  await Promise.all([
    downwards().catch(ignore).finally(() => {
      client.close();
      socket.close();
    }),
    // After a failed write, the server's last words are still to be read.
    upwards().then(() => socket.close(), ignore),
  ]);
}
