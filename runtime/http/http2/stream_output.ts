import type { OutgoingHttpHeaders, ServerHttp2Stream } from "node:http2";
import { ignore } from "../../common/async.ts";
import { view } from "../../common/bytes.ts";
import { Deadline } from "../../common/deadline.ts";
import type { Output } from "../pace.ts";
import type { Wire } from "./wire.ts";

/** The library copies what it is given, so it gets this much at a time. Each piece has the whole send timeout. */
const PIECE_SIZE = 64 * 1024;

/** The sending side of a stream. Writes wait for the client's window and for the socket, and reject on a reset. */
export class StreamOutput implements Output {
  bytesWritten = 0;
  /** If the body has this many bytes, its last piece ends the stream, which saves a frame. */
  endsAt = -1;
  #deadline: Deadline | undefined;
  #wake: () => void = ignore;

  constructor(readonly stream: ServerHttp2Stream, readonly wire: Wire) {}

  async write(bytes: Uint8Array, timeout: number): Promise<void> {
    for (let at = 0; at < bytes.length; at += PIECE_SIZE) {
      const piece = bytes.length <= PIECE_SIZE ? bytes : view(bytes, at, Math.min(at + PIECE_SIZE, bytes.length));
      const room = this.wire.whenRoom();
      if (room) await room;
      const isLast = this.bytesWritten + piece.length === this.endsAt;
      await this.#send(timeout, (done) => isLast ? this.stream.end(piece, done) : this.stream.write(piece, done));
      this.bytesWritten += piece.length;
    }
  }

  end(timeout: number, trailers: OutgoingHttpHeaders | undefined): Promise<void> {
    const { stream } = this;
    if (trailers) stream.once("wantTrailers", () => stream.sendTrailers(trailers));
    return this.#send(timeout, (done) => stream.end(done));
  }

  /** Resets the stream. Its own `close` would first mark the body as complete, whatever code it is given. */
  close(): void {
    this.stream.destroy(new Error("the answer was given up"));
  }

  /** Call when the stream is reset, and when the answer is over. */
  release(): void {
    this.#deadline?.release();
    this.#wake();
  }

  #send(timeout: number, start: (done: (error?: Error | null) => void) => void): Promise<void> {
    const { stream } = this;
    return new Promise((resolve, reject) => {
      const fail = (): void => reject(new Error("the stream was reset"));
      if (stream.closed) return fail();
      this.#wake = fail;
      (this.#deadline ??= new Deadline(() => this.close())).arm(timeout);
      start((error) => {
        this.#deadline?.disarm();
        this.#wake = ignore;
        if (error || stream.aborted || stream.rstCode) fail();
        else resolve();
      });
    });
  }
}
