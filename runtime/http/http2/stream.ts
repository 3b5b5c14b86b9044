import type { ServerHttp2Stream } from "node:http2";
import { ignore } from "../../common/async.ts";
import type { Handling } from "../endpoint.ts";
import { type Channel, IncomingRequest, type Peer } from "../request.ts";
import { ReplySender } from "./reply_sender.ts";
import { RequestBody } from "./request_body.ts";
import { StreamOutput } from "./stream_output.ts";
import type { Wire } from "./wire.ts";

/** nginx's code for a request that gets no answer. */
const PROTOCOL_ERROR = 1;
/** curl drops an answer, such as a 413, if the reset comes along with it. */
const UPLOAD_GRACE_MS = 500;

/** What the streams of one connection share. */
export interface StreamHost {
  readonly peer: Peer;
  readonly openedAt: number;
  readonly wire: Wire;
  readonly isDraining: boolean;
}

/** One request and its answer on an HTTP/2 connection. */
export class Http2Stream implements Channel {
  readonly peer: Peer;
  readonly openedAt: number;
  readonly request: IncomingRequest = new IncomingRequest(this);
  readonly #output: StreamOutput;
  #handling: Handling | undefined;
  #body: RequestBody | undefined;
  #isGone = false;
  #isComplete = false;
  #goneListeners: (() => void)[] | undefined;
  #drainListeners: (() => void)[] | undefined;

  constructor(readonly stream: ServerHttp2Stream, readonly host: StreamHost, readonly requestCount: number) {
    this.peer = host.peer;
    this.openedAt = host.openedAt;
    this.#output = new StreamOutput(stream, host.wire);
    // The library is then in the middle of closing the stream, and must not be called back into.
    const onEnd = (): void => queueMicrotask(() => this.#onEnd());
    // After a reset without an error code, "close" waits until the body has been read.
    stream.on("aborted", onEnd).on("close", onEnd);
  }

  /** Resolves when the request's work has ended, which a reset does not always hasten. */
  async serve(handling: Handling): Promise<void> {
    this.#handling = handling;
    let sender: ReplySender | undefined;
    try {
      let reply = handling.respond();
      if (reply instanceof Promise) reply = await reply;
      if (reply === null) return this.stream.close(PROTOCOL_ERROR);
      sender = new ReplySender(this.#output, this.request, reply, handling);
      if (this.stream.endAfterHeaders) this.stream.resume();
      await sender.send();
      this.#isComplete = sender.isComplete;
    } finally {
      this.#output.release();
      this.#bodyIfAny()?.abandon();
      if (this.#isComplete) this.#stopUpload();
      else this.#output.close();
      handling.finish(sender);
      if (!this.#isComplete) this.#reportGone();
    }
  }

  drain(): void {
    this.#drainListeners?.splice(0).forEach((listener) => listener());
  }

  readBody(): Promise<Uint8Array | null> {
    return (this.#handling && this.#bodyIfAny()?.read(this.#handling.policy)) ?? Promise.resolve(null);
  }

  /** Frames, unlike chunks, are checked as they arrive. */
  skipArrivedBody(): void {}

  onClientGone(listener: () => void): void {
    if (this.#isGone) queueMicrotask(listener);
    else (this.#goneListeners ??= []).push(listener);
  }

  onDrain(listener: () => void): void {
    if (this.host.isDraining) queueMicrotask(listener);
    else (this.#drainListeners ??= []).push(listener);
  }

  #bodyIfAny(): RequestBody | undefined {
    return this.request.hasBody ? this.#body ??= new RequestBody(this.stream, this.request) : undefined;
  }

  #onEnd(): void {
    const { aborted, rstCode, headersSent } = this.stream;
    this.#output.release();
    if (!this.#isComplete && (aborted || rstCode || !headersSent)) this.#reportGone();
  }

  #reportGone(): void {
    this.#isGone = true;
    this.#goneListeners?.splice(0).forEach((listener) => listener());
  }

  /** Drops the rest of a body. A client that keeps sending is told to stop, by a reset without error. */
  #stopUpload(): void {
    const { stream } = this;
    if (stream.endAfterHeaders || stream.readableEnded || stream.destroyed) return;
    // The answer's last frame may still be waiting for the client's window.
    const timer = setInterval(() => (stream.closed || stream.state.localClose) && stream.destroy(), UPLOAD_GRACE_MS);
    stream.on("data", ignore).once("close", () => clearInterval(timer)).resume();
  }
}
