import type { ServerHttp2Session, ServerHttp2Stream } from "node:http2";
import { ignore } from "../../common/async.ts";
import { Deadline } from "../../common/deadline.ts";
import { type Stream, TimedSocket } from "../../common/socket.ts";
import type { Activity } from "../connection_counts.ts";
import { type Connection, type Endpoint, hasLifeLeft, type Http2Limits } from "../endpoint.ts";
import type { HeaderLine } from "../header_line.ts";
import { nextArrival, type Peer } from "../request.ts";
import { readHead } from "./request_head.ts";
import { openSession } from "./session.ts";
import { Http2Stream, type StreamHost } from "./stream.ts";
import { Wire } from "./wire.ts";

const RELOAD_GRACE_MS = 250;

/** Serves the streams of one HTTP/2 connection. Framing, compression and flow control are those of `node:http2`. */
export class Http2Connection implements Connection, StreamHost {
  readonly openedAt: number = Date.now();
  readonly wire: Wire;
  isDraining = false;
  readonly #session: ServerHttp2Session;
  readonly #idleDeadline = new Deadline(() => this.#session.closed ? this.#session.destroy() : this.#goAway());
  /** A reset stream stays here until its work has ended, so resetting gains a client no more work at a time. */
  readonly #working = new Set<Http2Stream>();
  /** Open streams that wait for a place there, with their fields. */
  readonly #waiting = new Map<ServerHttp2Stream, string[]>();
  readonly #workEnded = Promise.withResolvers<void>();
  readonly #count: ((next?: Activity) => void) | undefined;
  #lastHeaders: HeaderLine[] = [];
  #requestCount = 0;
  #isRetiring = false;
  #isClosed = false;
  #crash: { error: unknown } | undefined;

  constructor(
    stream: Stream,
    readonly peer: Peer,
    readonly findEndpoint: () => Endpoint | undefined,
    readonly limits: Http2Limits,
  ) {
    this.wire = new Wire(new TimedSocket(stream), limits.policy);
    this.#count = findEndpoint()?.counts?.open();
    this.#session = openSession(this.wire, limits);
  }

  /** Resolves when the connection has closed and the work of its streams has ended. */
  async serve(): Promise<void> {
    this.#session.on("stream", (stream, _headers, _flags, fields?: string[]) => this.#take(stream, fields ?? []));
    this.#idleDeadline.arm(this.limits.head.timeout);
    await this.wire.receive().catch((error) => this.#crash ??= { error });
    this.close();
    if (this.#working.size > 0) await this.#workEnded.promise;
    this.#count?.();
    if (this.#crash) throw this.#crash.error;
  }

  drain(graceMs: number): void {
    this.isDraining = true;
    this.#retire(graceMs);
    for (const stream of this.#working) stream.drain();
  }

  /** The settings that it announced, and its certificate, are those of the old configuration. */
  reloaded(): void {
    this.#retire(RELOAD_GRACE_MS);
  }

  close(): void {
    this.#isClosed = true;
    this.#idleDeadline.release();
    this.#waiting.clear();
    this.wire.destroy();
    // With an error, since otherwise the open streams would end as if complete.
    this.#session.destroy(new Error("the connection closed"));
  }

  /** An idle client's next request may be on the wire. If so, GOAWAY goes with its answer, and it need not be repeated. */
  #retire(graceMs: number): void {
    this.#isRetiring = true;
    if (this.#working.size > 0) this.#goAway();
    else if (!this.#session.closed) this.#idleDeadline.arm(graceMs);
  }

  /** Streams that have arrived are still served. The client repeats later ones on a new connection. */
  #goAway(): void {
    this.#session.close();
    // An answer's last frame can wait for a window that never opens.
    if (this.#working.size === 0) this.#idleDeadline.arm(this.limits.policy.sendTimeout);
  }

  #take(stream: ServerHttp2Stream, fields: string[]): void {
    stream.on("error", ignore);
    // The library announces a stream a moment after it has arrived.
    if (this.#isClosed) return;
    if (this.#working.size < this.limits.maxStreams) return this.#start(stream, fields);
    this.#waiting.set(stream, fields);
    const forget = (): unknown => this.#waiting.delete(stream) && queueMicrotask(() => stream.destroy());
    stream.once("aborted", forget).once("close", forget);
  }

  #start(raw: ServerHttp2Stream, fields: string[]): void {
    const stream = new Http2Stream(raw, this, ++this.#requestCount);
    this.#working.add(stream);
    this.#idleDeadline.disarm();
    this.#serveStream(stream, fields);
  }

  async #serveStream(stream: Http2Stream, fields: string[]): Promise<void> {
    const { request } = stream;
    try {
      request.arrival = nextArrival();
      // Lets the other requests of this turn take their numbers, and a reset that came with this one take effect.
      await undefined;
      const endpoint = this.findEndpoint();
      if (!endpoint || stream.stream.closed) return void stream.stream.destroy(new Error("the stream was dropped"));
      this.#lastHeaders = readHead(request, fields, endpoint.limits, this.#lastHeaders);
      request.isChunked = request.contentLength < 0 && !stream.stream.endAfterHeaders;
      this.#count?.("writing");
      if (this.#isRetiring || !hasLifeLeft(this.limits.policy, request)) this.#goAway();
      await stream.serve(endpoint.accept(request));
    } catch (error) {
      this.#crash ??= { error };
      this.close();
    } finally {
      this.#working.delete(stream);
      this.#next();
    }
  }

  #next(): void {
    for (const [stream, fields] of this.#waiting) {
      this.#waiting.delete(stream);
      return this.#start(stream, fields);
    }
    if (this.#working.size > 0) return;
    this.#count?.("waiting");
    if (this.#isClosed) this.#workEnded.resolve();
    else if (this.#isRetiring || this.#session.closed) this.#goAway();
    else this.#idleDeadline.arm(this.limits.policy.keepaliveTimeout);
  }
}
