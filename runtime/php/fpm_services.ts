/**
 * Takes the service calls of scripts on PHP-FPM, since FastCGI has no way to ask in mid-request. It listens on
 * loopback, which a pool of any user can reach, and obeys only the secret of a request that is still running.
 */
import { ignore } from "../common/async.ts";
import { decodeUtf8, encodeUtf8, fromByteString, toByteString, view } from "../common/bytes.ts";
import { TimedSocket } from "../common/socket.ts";
import type { PhpHost } from "./engine.ts";
import { FrameStream } from "./frames.ts";
import { SECRET_LENGTH } from "./sapi.ts";

const PATIENCE_MS = 10_000;

export class ServiceListener {
  readonly secrets = new Set<string>();
  readonly #listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  readonly address = `127.0.0.1:${this.#listener.addr.port}`;

  constructor(readonly host: PhpHost) {
    this.#listener.unref();
    this.#accept().catch(ignore);
  }

  close(): void {
    this.#listener.close();
  }

  async #accept(): Promise<void> {
    for await (const connection of this.#listener) {
      const socket = new TimedSocket(connection);
      socket.readDeadline.arm(PATIENCE_MS);
      this.#serve(connection, socket).catch(ignore).finally(() => socket.close());
    }
  }

  /** The secret comes first, so that a stranger makes bext hold nothing. */
  async #serve(connection: Deno.Conn, socket: TimedSocket): Promise<void> {
    const secret = new Uint8Array(SECRET_LENGTH);
    for (let filled = 0; filled < SECRET_LENGTH;) filled += await connection.read(view(secret, filled)) ?? Infinity;
    const frame = this.secrets.has(toByteString(secret)) && await new FrameStream(connection).read();
    if (!frame) return;
    socket.readDeadline.disarm();
    await socket.write(fromByteString(encodeUtf8(await this.host.callService(decodeUtf8(frame.head)))), PATIENCE_MS);
  }
}
