/** One request on one connection, whatever the protocol: the sending, the reading, and their timeouts. */
import { sleep } from "../common/async.ts";
import { joinBytes, view } from "../common/bytes.ts";
import { joinOnSlab } from "../common/slab.ts";
import type { Body, BodyStream, Upgrade } from "../http/reply.ts";
import { forbidsBody } from "../http/status.ts";
import { type AnswerHead, type Dialect, HeadReader } from "./answer_head.ts";
import type { ConnectOptions } from "./connect.ts";
import type { Connection } from "./connection.ts";
import { UpstreamFailure } from "./failure.ts";
import type { HeadLine } from "./head_line.ts";
import { type RequestBody, RequestWriter, type SendListener, type WireRequest } from "./request_writer.ts";
import { type BufferLimits, ResponseBuffer } from "./response_buffer.ts";
import { relay } from "./tunnel.ts";

/** Under a rate limit, reads are this small, so that the answer flows evenly. */
const PACED_READ_SIZE = 4096;
const OMITTED_BODY: BodyStream = { read: () => null, close() {} };

export interface CallOptions extends ConnectOptions {
  sendTimeout: number;
  readTimeout: number;
  maxHeadSize: number;
  /** Shared by the calls of one location. */
  recentHeadLines?: HeadLine[];
}

/** The client's side of a call. */
export interface UpstreamRequest {
  readonly body: RequestBody | undefined;
  readonly method: string;
  /** Whether it may be sent again now. */
  readonly isRepeatable: boolean;
  /** Whether the client has asked for another protocol. If not, a 101 is passed on without a tunnel. */
  readonly wantsUpgrade: boolean;
  bufferLimits(head: AnswerHead): BufferLimits;
  onStart(call: Call): void;
  /** The upstream is done with an answer whose head was delivered, however that came about. */
  onEnd(): void;
  onWarning(message: string): void;
}

export interface UpstreamAnswer {
  head: AnswerHead;
  /** Fails rather than end early. */
  body: Body;
  /** Goes with status 101. */
  upgrade?: Upgrade;
}

export abstract class Call implements SendListener {
  bytesReceived = 0;
  /** Of the answer's body. */
  bodySize = 0;
  protected head: AnswerHead | undefined;
  /** What the head announced. Infinity if it did not say. */
  protected expectedSize = Infinity;
  protected hadExtraData = false;
  readonly #headReader: HeadReader;
  /** The body's pieces in the read that completed the head. */
  readonly #firstPieces: Uint8Array[] = [];
  #buffer: ResponseBuffer | undefined;
  #isSending = true;
  #isSent = false;
  #isReading = false;
  #isOver = false;
  /** The socket's count of written bytes before this call, and after it. */
  readonly #writtenBefore: number;
  #writtenAfter: number | undefined;
  #abortedBy: unknown;

  protected abstract readonly wire: WireRequest;
  /** Takes what was read, and hands the answer in it to `takeOutput`. */
  protected abstract feed(input: Uint8Array): void;
  protected abstract readonly hasAnswerStarted: boolean;
  /** Whether the protocol has marked the answer's end. */
  protected abstract readonly isEnded: boolean;
  /** Whether the answer would be whole if the server closed now. */
  protected abstract readonly mayEndAtClose: boolean;
  /** Keeps or closes the connection. It is in step if request and answer both went through to their ends. */
  protected abstract release(isInStep: boolean): void;

  constructor(
    readonly connection: Connection,
    readonly request: UpstreamRequest,
    readonly options: CallOptions,
    dialect: Dialect,
  ) {
    connection.requestCount++;
    this.#writtenBefore = connection.socket.bytesWritten;
    this.#headReader = new HeadReader(dialect, options.maxHeadSize, options.recentHeadLines);
  }

  get bytesSent(): number {
    return (this.#writtenAfter ?? this.connection.socket.bytesWritten) - this.#writtenBefore;
  }

  /** Whether it failed because the server had closed a kept connection. */
  get metDeadConnection(): boolean {
    const { requestCount, socket } = this.connection;
    return requestCount > 1 && !this.hasAnswerStarted && !socket.timedOut && !this.#abortedBy;
  }

  /** Resolves once the answer's head is in. Rejects with an UpstreamFailure, or with the reason for an abort. */
  async run(): Promise<UpstreamAnswer> {
    this.request.onStart(this);
    // Sending and reading overlap, since a server may answer before it has read its input.
    new RequestWriter(this.connection.socket, this.wire, this.options.sendTimeout, this).send(this.request.body);
    let failure: unknown;
    try {
      while (!this.head && !this.isEnded) this.#take(await this.#read());
    } catch (error) {
      failure = error;
    }
    const { head } = this;
    if (head && head.status !== 101) return { head, body: this.#startBody(head, failure) };
    if (head) {
      if (!this.request.wantsUpgrade) this.#finish(false);
      return { head, body: OMITTED_BODY, upgrade: this.request.wantsUpgrade ? this.#handOver() : undefined };
    }
    this.#release(false);
    throw failure ?? new UpstreamFailure("invalid_header", "upstream ended its answer before its headers");
  }

  /** Whoever waits for the answer gets `reason` thrown. */
  abort(reason: unknown): void {
    if (this.#isOver) return;
    this.#abortedBy ??= reason;
    this.connection.socket.close();
  }

  /** Takes a piece of the answer, head and all. */
  protected takeOutput(piece: Uint8Array): void {
    if (this.head) return this.takeAfterHead(piece);
    const rest = this.#headReader.feed(piece);
    const head = this.head = this.#headReader.head;
    if (!head || !rest) return;
    if (head.status !== 101) this.expectedSize = this.#isBodiless(head) ? 0 : head.contentLength;
    if (this.expectedSize < 0) this.expectedSize = Infinity;
    if (rest.length > 0) this.takeAfterHead(rest);
  }

  protected takeAfterHead(piece: Uint8Array): void {
    const room = this.expectedSize - this.bodySize;
    if (piece.length > room) {
      if (!this.hadExtraData && this.head && !this.#isBodiless(this.head)) {
        this.request.onWarning('upstream sent more data than specified in "Content-Length" header');
      }
      this.hadExtraData = true;
      if (room === 0) return;
      piece = view(piece, 0, room);
    }
    this.bodySize += piece.length;
    if (this.#buffer) this.#buffer.push(piece);
    else this.#firstPieces.push(piece);
  }

  #isBodiless(head: AnswerHead): boolean {
    return this.request.method === "HEAD" || forbidsBody(head.status);
  }

  onSent(isWhole: boolean): void {
    this.#isSent = isWhole;
    this.#isSending = false;
    if (this.#isReading) this.connection.socket.readDeadline.arm(this.options.readTimeout);
  }

  #read(most?: number): Promise<Uint8Array | null> {
    this.#isReading = true;
    if (!this.#isSending) this.connection.socket.readDeadline.arm(this.options.readTimeout);
    return this.connection.read(most);
  }

  /** False if the server has closed, and that ends the answer. */
  #take(input: Uint8Array | null): boolean {
    const { socket } = this.connection;
    this.#isReading = false;
    socket.readDeadline.disarm();
    if (input) {
      this.bytesReceived += input.length;
      this.feed(input);
      return true;
    }
    if (this.#abortedBy) throw this.#abortedBy;
    if (this.head && this.mayEndAtClose) return false;
    const stage = this.head ? "reading" : "reading response header from";
    if (!socket.timedOut) {
      throw new UpstreamFailure("error", `upstream prematurely closed connection while ${stage} upstream`);
    }
    const during = this.#isSent ? stage : "sending request to";
    throw new UpstreamFailure("timeout", `upstream timed out while ${during} upstream`);
  }

  get #isShort(): boolean {
    return this.expectedSize < Infinity && this.bodySize < this.expectedSize;
  }

  #startBody(head: AnswerHead, failure: unknown): Body {
    const isBodiless = this.#isBodiless(head);
    if (this.isEnded && !failure && !this.#isShort) {
      const whole = isBodiless ? OMITTED_BODY : joinOnSlab(this.#firstPieces);
      this.#finish(true);
      return whole;
    }
    const buffer = new ResponseBuffer(
      this.request.bufferLimits(head),
      () => this.abort(new Error("not wanted")),
      (message) => this.request.onWarning(message),
    );
    this.#readBody(this.#buffer = buffer, isBodiless, failure);
    return buffer;
  }

  async #readBody(buffer: ResponseBuffer, isBodiless: boolean, failure: unknown): Promise<void> {
    const { rate } = buffer.limits;
    const startedAt = performance.now();
    try {
      for (const piece of this.#firstPieces.splice(0)) buffer.push(piece);
      if (failure) throw failure;
      for (let isOpen = true; isOpen && !this.isEnded;) {
        // A script that has sent all that it announced may go on working.
        if (this.bodySize === this.expectedSize && !isBodiless) buffer.end();
        await buffer.room();
        if (rate > 0) await sleep(startedAt + 1000 * this.bodySize / rate - performance.now());
        isOpen = this.#take(await this.#read(rate > 0 ? PACED_READ_SIZE : undefined));
      }
      if (this.#isShort) throw new UpstreamFailure("error", "upstream ended its answer short of its Content-Length");
    } catch (error) {
      failure = error;
    }
    this.#finish(this.isEnded && !failure);
    buffer.end(this.bodySize === this.expectedSize ? undefined : failure);
  }

  #handOver(): Upgrade {
    const { connection, options } = this;
    return {
      run: (client) =>
        relay(client, connection, joinBytes(this.#firstPieces), options, (size) => this.bytesReceived += size).finally(
          () => this.#finish(false),
        ),
      cancel: () => this.#finish(false),
    };
  }

  #finish(isWhole: boolean): void {
    this.#release(isWhole);
    this.request.onEnd();
  }

  #release(isWhole: boolean): void {
    this.#isOver = true;
    this.#writtenAfter = this.connection.socket.bytesWritten;
    this.release(isWhole && this.#isSent && !this.connection.socket.isClosed);
  }
}
