import { POOLED_BUFFER_SIZE, returnBuffer, takeBuffer } from "../../common/buffer_pool.ts";
import { joinBytes, toByteString, view } from "../../common/bytes.ts";
import type { Spool } from "../../common/spool.ts";
import type { Body } from "../../http/reply.ts";
import { UpstreamFailure } from "../failure.ts";
import { type BufferLimits, ResponseBuffer } from "../response_buffer.ts";
import { type CgiHead, CgiHeadReader } from "./cgi_head.ts";
import type { Connection } from "./connection.ts";
import { endsWithItsAnswer, findOutIfChildIsFree } from "./early_finish.ts";
import type { Pool } from "./pool.ts";
import { HEADER_SIZE, openingSize, type Params, RECORD, RecordReader, type RecordSink } from "./records.ts";
import { writeHeader, writeOpening } from "./records.ts";

/** Connecting costs some 50 microseconds, so after a slower request than this, keeping is all risk and no gain. */
const WORTH_KEEPING_MS = 10;
const MAX_REQUEST_ID = 0xffff;

export interface FastCgiOptions {
  connectTimeout: number;
  sendTimeout: number;
  readTimeout: number;
  maxHeadSize: number;
  /** Undefined: keep a connection where that is known to be safe. */
  keepsConnections: boolean | undefined;
}

export interface FastCgiRequest {
  params: Params;
  body: Spool | undefined;
  /** Whether running it twice would do no harm. Only such requests use kept connections. */
  isSafe: boolean;
  /** Tells apart the code paths that a server runs: its script and the request's path. */
  page: string;
  bufferLimits(head: CgiHead): BufferLimits;
  onStderr(text: string): void;
  /** Gets the way to give up on each attempt. */
  onStart(abort: () => void): void;
  /** The upstream is done with the request, however that came about. */
  onEnd(): void;
}

export interface FastCgiAnswer extends CgiHead {
  body: Body;
}

/** One request on one connection. */
class Call implements RecordSink {
  readonly #records: RecordReader;
  readonly #headReader: CgiHeadReader;
  readonly #asksToKeep: boolean;
  readonly #startedAt = performance.now();
  /** The body's pieces in the read that completed the head. */
  readonly #firstPieces: Uint8Array[] = [];
  #buffer: ResponseBuffer | undefined;
  #bodySize = 0;
  #isSending = true;
  #isSent = false;
  #isReading = false;
  #isOver = false;
  #wasAborted = false;

  constructor(
    readonly pool: Pool,
    readonly connection: Connection,
    readonly request: FastCgiRequest,
    readonly options: FastCgiOptions,
  ) {
    this.#records = new RecordReader(++connection.requestCount, this);
    this.#headReader = new CgiHeadReader(options.maxHeadSize);
    this.#asksToKeep = request.isSafe && options.keepsConnections !== false;
  }

  /** Whether it failed because the server had closed a kept connection. */
  get metDeadConnection(): boolean {
    const { requestCount, socket } = this.connection;
    return requestCount > 1 && !this.#records.hasStarted && !socket.timedOut && !this.#wasAborted;
  }

  async run(): Promise<FastCgiAnswer> {
    // Sending and reading overlap, since a script may print before it has read its input.
    this.#send();
    this.request.onStart(() => this.#abort());
    try {
      while (!this.#headReader.head) {
        if (this.#records.isEnded) {
          throw new UpstreamFailure("invalid_header", "upstream ended its answer before its headers");
        }
        this.#take(await this.#read());
      }
      return { ...this.#headReader.head, body: this.#startBody(this.#headReader.head) };
    } catch (error) {
      this.#finish();
      throw error;
    }
  }

  onStdout(piece: Uint8Array): void {
    const body = this.#headReader.head ? piece : this.#headReader.feed(piece);
    if (!body?.length) return;
    this.#bodySize += body.length;
    if (this.#buffer) this.#buffer.push(body);
    else this.#firstPieces.push(body);
  }

  onStderr(piece: Uint8Array): void {
    this.request.onStderr(toByteString(piece));
  }

  async #send(): Promise<void> {
    const { socket, requestCount: id } = this.connection;
    const { params, body } = this.request;
    const { sendTimeout, readTimeout } = this.options;
    const size = openingSize(params);
    const buffer = size <= POOLED_BUFFER_SIZE ? takeBuffer() : new Uint8Array(size);
    try {
      let used = writeOpening(buffer, id, this.#asksToKeep, params);
      for (let next = body?.reader(), piece = next?.(); piece; piece = piece.length > 0 ? piece : next?.()) {
        const room = Math.min(piece.length, buffer.length - used - 2 * HEADER_SIZE, POOLED_BUFFER_SIZE);
        if (room > 0) {
          buffer.set(view(piece, 0, room), used = writeHeader(buffer, used, RECORD.stdin, id, room));
          used += room;
          piece = view(piece, room);
        } else {
          await socket.write(view(buffer, 0, used), sendTimeout);
          used = 0;
        }
      }
      await socket.write(view(buffer, 0, writeHeader(buffer, used, RECORD.stdin, id, 0)), sendTimeout);
      returnBuffer(buffer);
      this.#isSent = true;
    } catch {
      // The server may have answered without reading everything. The reading side finds out.
    }
    this.#isSending = false;
    if (this.#isReading) socket.readDeadline.arm(readTimeout);
  }

  #read(): Promise<Uint8Array | null> {
    this.#isReading = true;
    if (!this.#isSending) this.connection.socket.readDeadline.arm(this.options.readTimeout);
    return this.connection.read();
  }

  #take(input: Uint8Array | null): void {
    const { socket } = this.connection;
    this.#isReading = false;
    socket.readDeadline.disarm();
    if (input) {
      this.pool.markAnswered(this.connection);
      return this.#records.feed(input);
    }
    const stage = !this.#headReader.head ? "reading response header from" : "reading";
    if (!socket.timedOut) {
      throw new UpstreamFailure("error", `upstream prematurely closed connection while ${stage} upstream`);
    }
    throw new UpstreamFailure(
      "timeout",
      `upstream timed out while ${this.#isSent ? stage : "sending request to"} upstream`,
    );
  }

  #startBody(head: CgiHead): Body {
    if (this.#records.isEnded && (head.contentLength < 0 || head.contentLength === this.#bodySize)) {
      const whole = joinBytes(this.#firstPieces);
      this.#finish();
      return whole;
    }
    const buffer = this.#buffer = new ResponseBuffer(this.request.bufferLimits(head), () => {
      // A script that has sent all that it announced may go on working.
      if (head.contentLength < 0 || this.#bodySize < head.contentLength) this.#abort();
    });
    for (const piece of this.#firstPieces) buffer.push(piece);
    this.#readBody(buffer);
    return buffer;
  }

  async #readBody(buffer: ResponseBuffer): Promise<void> {
    try {
      while (!this.#records.isEnded) {
        await buffer.room();
        this.#take(await this.#read());
      }
      buffer.end();
    } catch (error) {
      buffer.end(this.#records.hasClosedStdout ? undefined : error);
    }
    this.#finish();
  }

  #abort(): void {
    this.#wasAborted = true;
    if (!this.#isOver) this.connection.socket.close();
  }

  #finish(): void {
    this.#isOver = true;
    const { connection, pool, request } = this;
    request.onEnd();
    const { isEnded, sawStrayBytes, hasClosedStdout } = this.#records;
    const isVouchedFor = this.options.keepsConnections === true;
    const isInStep = isEnded && !sawStrayBytes && !connection.socket.isClosed && this.#isSent;
    const isWorthKeeping = this.#asksToKeep && isInStep && connection.requestCount < MAX_REQUEST_ID &&
      (isVouchedFor || performance.now() - this.#startedAt < WORTH_KEEPING_MS);
    // PHP never closes its output stream with an empty record, so a server that does cannot finish early as PHP can.
    if (isWorthKeeping && (isVouchedFor || hasClosedStdout || endsWithItsAnswer(request.page))) {
      return pool.release(connection);
    }
    if (isWorthKeeping) findOutIfChildIsFree(connection, request.page);
    else connection.close();
    pool.forget(connection);
  }
}

/** Resolves once the answer's headers are in. Rejects with an UpstreamFailure. */
export async function callFastCgi(
  pool: Pool,
  request: FastCgiRequest,
  options: FastCgiOptions,
): Promise<FastCgiAnswer> {
  if (request.isSafe && options.keepsConnections !== false) {
    const call = new Call(pool, await pool.acquire(options.connectTimeout), request, options);
    try {
      return await call.run();
    } catch (error) {
      if (!call.metDeadConnection) throw error;
    }
  }
  return new Call(pool, await pool.acquireNew(options.connectTimeout), request, options).run();
}
