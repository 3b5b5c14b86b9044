import { setImmediate } from "node:timers";
import type { MaybePromise } from "../../common/async.ts";
import { joinBytes } from "../../common/bytes.ts";
import { Spool } from "../../common/spool.ts";
import { connection } from "../../pipeline/core/connection.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { RequestBody } from "../../upstream/request_writer.ts";

/** A request's body on its way from the client, read at most one buffer ahead of the upstream. It can be sent once. */
export class StreamedBody implements RequestBody {
  wasSent = false;
  #pieces: Uint8Array[] = [];
  #size = 0;
  #isEnded = false;
  #failure: unknown;
  #wakeReader: (() => void) | undefined;
  #wakeFiller: (() => void) | undefined;

  private constructor(readonly exchange: Exchange, readonly bufferSize: number) {}

  /** Undefined if all of the body has come already. It is then in `exchange.body`, and can be sent again. */
  static async start(exchange: Exchange): Promise<StreamedBody | undefined> {
    const body = new StreamedBody(exchange, exchange.location.scope.settings(connection).client_body_buffer_size);
    await Promise.race([body.#fill(), new Promise((resolve) => setImmediate(resolve))]);
    if (body.#failure) throw body.#failure;
    if (!body.#isEnded) return body;
    exchange.body = new Spool({ memoryBytes: Infinity, folder: undefined });
    exchange.body.append(joinBytes(body.#pieces));
  }

  reader(): () => MaybePromise<Uint8Array | undefined> {
    this.wasSent = true;
    return () => this.#read();
  }

  #read(): MaybePromise<Uint8Array | undefined> {
    if (this.#failure) throw this.#failure;
    if (this.#size === 0) {
      if (this.#isEnded) return undefined;
      return new Promise<void>((resolve) => this.#wakeReader = resolve).then(() => this.#read());
    }
    const pieces = this.#pieces;
    [this.#pieces, this.#size] = [[], 0];
    this.#wakeFiller?.();
    return pieces.length === 1 ? pieces[0] : joinBytes(pieces);
  }

  async #fill(): Promise<void> {
    const { exchange } = this;
    try {
      for (let piece; (piece = await exchange.request.channel.readBody());) {
        // The reader is woken a moment later, so that chunks which arrive together leave together.
        if (this.#size === 0) setImmediate(() => this.#wakeReader?.());
        this.#pieces.push(new Uint8Array(piece));
        this.#size += piece.length;
        if (this.#size > this.bufferSize) await new Promise<void>((resolve) => this.#wakeFiller = resolve);
        // By now the connection may carry the next request.
        if (exchange.isFinished) throw new Error("the request was over before its body");
      }
      this.#isEnded = true;
    } catch (error) {
      this.#failure = error;
    }
    this.#wakeReader?.();
  }
}
