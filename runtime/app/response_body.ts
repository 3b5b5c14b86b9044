import { setImmediate } from "node:timers/promises";
import { ignore, type MaybePromise } from "../common/async.ts";
import { joinBytes, NO_BYTES } from "../common/bytes.ts";
import type { BodyStream } from "../http/reply.ts";
import { CLIENT_LEFT, HttpError } from "../http/status.ts";
import { knownBodyOf } from "./known_body.ts";

const encoder = new TextEncoder();

/** A web stream, of which the first pieces may have been read already. */
export class WebBody implements BodyStream {
  readonly #ahead: Uint8Array[] = [];
  #pending: Promise<Uint8Array | null> | undefined;
  #isAbandoned = false;

  constructor(readonly reader: ReadableStreamDefaultReader<unknown>) {}

  /** The whole body, if it ends within `maxBytes` and before `patience` resolves. Otherwise nothing is lost. */
  async readAhead(maxBytes: number, patience?: Promise<undefined>): Promise<Uint8Array | undefined> {
    for (let size = 0; size <= maxBytes;) {
      this.#pending = this.#pull();
      const piece = await (patience ? Promise.race([this.#pending, patience]) : this.#pending);
      if (piece === undefined) return;
      this.#pending = undefined;
      if (piece === null) return joinBytes(this.#ahead);
      this.#ahead.push(piece);
      size += piece.length + 1;
    }
  }

  read(): Uint8Array | Promise<Uint8Array | null> {
    const next = this.#ahead.shift() ?? this.#pending ?? this.#pull();
    if (next === this.#pending) this.#pending = undefined;
    return next;
  }

  close(): void {
    this.#pending?.catch(ignore);
    this.reader.cancel().catch(ignore);
  }

  /** Closes it while it is being read. The reader gets an error, so that the part it has cannot pass for the whole. */
  abandon(): void {
    this.#isAbandoned = true;
    this.close();
  }

  toStream(): ReadableStream<Uint8Array> {
    return new ReadableStream({
      pull: async (controller) => {
        const piece = await this.read();
        if (piece) controller.enqueue(piece);
        else controller.close();
      },
      cancel: () => this.close(),
    }, { highWaterMark: 0 });
  }

  async #pull(): Promise<Uint8Array | null> {
    const { done, value } = await this.reader.read();
    if (this.#isAbandoned) throw new HttpError(CLIENT_LEFT, "client closed the connection");
    if (done) return null;
    if (value instanceof Uint8Array) return value;
    if (typeof value === "string") return encoder.encode(value);
    throw new TypeError("a response's stream must yield bytes or strings");
  }
}

async function read(response: Response, maxBytes: number, isPatient: boolean): Promise<Uint8Array | WebBody> {
  if (!response.body) return NO_BYTES;
  const body = new WebBody(response.body.getReader());
  return await body.readAhead(maxBytes, isPatient ? undefined : setImmediate(undefined)) ?? body;
}

/** The bytes if they are all there at once, which gives the answer a length. Otherwise a stream. */
export function bodyAtHand(response: Response): MaybePromise<Uint8Array | WebBody> {
  return knownBodyOf(response) ?? read(response, 64 * 1024, false);
}

/** The bytes, however long they take, unless there are more than `maxBytes`. They are the caller's to keep. */
export async function wholeBody(response: Response, maxBytes: number): Promise<Uint8Array | WebBody> {
  const known = knownBodyOf(response);
  return known && known.length <= maxBytes ? new Uint8Array(known) : await read(response, maxBytes, true);
}
