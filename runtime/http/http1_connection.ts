import { ignore } from "../common/async.ts";
import { type Stream, TimedSocket } from "../common/socket.ts";
import { BodyReader, CONTINUE } from "./body_reader.ts";
import { ClientInput } from "./client_input.ts";
import { type Connection, type ConnectionPolicy, type Endpoint, type Handling, hasLifeLeft } from "./endpoint.ts";
import { HeadParser } from "./head_parser.ts";
import type { HeaderLine } from "./header_line.ts";
import { PacedOutput } from "./pace.ts";
import type { Reply, Upgrade } from "./reply.ts";
import { ReplyWriter } from "./reply_writer.ts";
import { type Channel, IncomingRequest, nextArrival, type Peer } from "./request.ts";
import { HttpError } from "./status.ts";

/** Serves the requests of one HTTP/1.x connection, one at a time and in order. */
export class Http1Connection implements Channel, Connection {
  requestCount = 0;
  readonly openedAt: number = Date.now();
  readonly #socket: TimedSocket;
  readonly #input: ClientInput;
  #body: BodyReader | undefined;
  #goneListeners: (() => void)[] | undefined;
  #drainListeners: (() => void)[] | undefined;
  #workBeforeClose: Promise<void> | undefined;
  #lastHeaders: HeaderLine[] = [];
  #isIdle = true;
  #isDraining = false;

  /** `findEndpoint` is asked for each request, so that a reload reaches kept-alive connections too. */
  constructor(stream: Stream, readonly peer: Peer, readonly findEndpoint: () => Endpoint | undefined) {
    this.#socket = new TimedSocket(stream);
    this.#input = new ClientInput(this.#socket);
  }

  async serve(): Promise<void> {
    const input = this.#input;
    const { readDeadline } = this.#socket;
    const first = this.findEndpoint();
    const count = first?.counts?.open();
    try {
      readDeadline.arm(first?.limits.timeout ?? 0);
      for (let isPipelined; (isPipelined = !input.isEmpty) || await input.fill();) {
        this.#isIdle = false;
        count?.("reading");
        const endpoint = this.findEndpoint();
        if (!endpoint) return;
        const request = new IncomingRequest(this);
        request.isPipelined = isPipelined && this.requestCount > 0;
        const head = new HeadParser(request, endpoint.limits, this.#lastHeaders);
        this.#lastHeaders = head.headers;
        input.start += head.feed(input.peekText());
        if (!head.isDone) await this.#readRestOfHead(head);
        readDeadline.disarm();
        request.arrival = nextArrival();
        // Lets the other requests of this turn of the event loop take their numbers before any is served.
        await undefined;

        this.requestCount++;
        count?.("writing");
        const handling = endpoint.accept(request);
        const body = this.#body = request.hasBody ? new BodyReader(request, input, handling) : undefined;
        if (request.expectsContinue && !body) {
          await this.#socket.write(CONTINUE, handling.policy.sendTimeout).catch(ignore);
        }
        let reply = handling.respond();
        if (reply instanceof Promise) reply = await reply;
        if (reply === null) return handling.finish(undefined);
        if (body?.isAwaitingContinue && reply.status < 300) await body.sendContinue();
        const writer = this.#startReply(request, reply, handling);
        // Likewise, the writes run back to back: each one pushes this code out of the processor's caches.
        await undefined;
        const sending = writer.send();
        if (sending) await sending;
        if (reply.upgrade) return await this.#tunnel(reply.upgrade, writer).finally(() => handling.finish(writer));
        handling.finish(writer);
        if (!writer.isComplete) return;
        this.#goneListeners = this.#drainListeners = this.#body = undefined;

        const { policy } = handling;
        if (!writer.keepsAlive || body?.isReading || body?.failure) {
          if (this.#workBeforeClose && (reply.length >= 0 || writer.isChunked)) await this.#workBeforeClose;
          const isStillSending = request.fault || body?.isDone === false || !input.isEmpty;
          const lingers = policy.lingeringClose === "on" ? isStillSending : policy.lingeringClose === "always";
          return lingers ? await this.#linger(policy) : undefined;
        }
        if (body && !await body.skipRest(policy)) return;
        this.#workBeforeClose = undefined;
        this.#isIdle = true;
        count?.("waiting");
        readDeadline.arm(this.#isDraining ? 0 : policy.keepaliveTimeout);
      }
    } finally {
      count?.();
      this.close();
    }
  }

  drain(graceMs: number): void {
    this.#isDraining = true;
    if (this.#isIdle) this.#socket.readDeadline.arm(graceMs);
    this.#drainListeners?.splice(0).forEach((listener) => listener());
  }

  close(): void {
    this.#socket.close();
    this.#reportGone();
  }

  async readBody(): Promise<Uint8Array | null> {
    const piece = await this.#body?.read() ?? null;
    if (piece === null && this.#goneListeners) this.#watchForClose();
    return piece;
  }

  skipArrivedBody(): void {
    this.#body?.skipArrived();
    if (this.#body && this.#goneListeners) this.#watchForClose();
  }

  onClientGone(listener: () => void): void {
    (this.#goneListeners ??= []).push(listener);
    this.#watchForClose();
  }

  onDrain(listener: () => void): void {
    if (this.#isDraining) queueMicrotask(listener);
    else (this.#drainListeners ??= []).push(listener);
  }

  closeAfter(work: Promise<void>): void {
    this.#workBeforeClose = work;
  }

  /** Starts the read for the next request early. If it meets the end of the stream, the client has left. */
  #watchForClose(): void {
    if (!this.#input.isEmpty || this.#body?.isDone === false) return;
    this.#input.watch(this.#reportGone);
  }

  readonly #reportGone = (): void => {
    const listeners = this.#goneListeners;
    this.#goneListeners = undefined;
    listeners?.forEach((listener) => listener());
  };

  /** One deadline covers the whole head, so that trickling it gains nothing. */
  async #readRestOfHead(head: HeadParser): Promise<void> {
    const input = this.#input;
    this.#socket.readDeadline.arm(head.limits.timeout);
    while (!head.isDone) {
      if (!input.isEmpty || await input.fill()) input.start += head.feed(input.peekText());
      else if (this.#socket.timedOut) head.fail(new HttpError(408, "client timed out while sending its headers"));
      else head.fail(new HttpError(400, "client closed the connection before its headers were complete"));
    }
    head.request.headTime = Date.now() - head.request.startedAt;
  }

  #startReply(request: IncomingRequest, reply: Reply, { policy, limitRate, limitRateAfter }: Handling): ReplyWriter {
    const body = this.#body;
    // A client that was never told to continue may or may not send its body, so what comes next is ambiguous.
    const isInStep = !request.fault && !body?.failure && !body?.isAwaitingContinue;
    const keepsAlive = request.wantsKeepAlive && isInStep && hasLifeLeft(policy, request) && !reply.closesConnection &&
      !this.#isDraining && !policy.barsKeepAlive(request);
    body?.answerStarted();
    const output = limitRate ? new PacedOutput(this.#socket, request, limitRate, limitRateAfter) : this.#socket;
    return new ReplyWriter(output, request, reply, policy, keepsAlive);
  }

  async #tunnel(upgrade: Upgrade, writer: ReplyWriter): Promise<void> {
    if (!writer.isComplete) return upgrade.cancel();
    const socket = this.#socket;
    const writtenBefore = socket.bytesWritten;
    await upgrade.run({
      read: () => this.#input.readAll(),
      write: (bytes) => socket.write(bytes, writer.policy.sendTimeout),
      close: () => socket.close(),
    });
    writer.bodyBytes = socket.bytesWritten - writtenBefore;
    writer.bytes += writer.bodyBytes;
  }

  /** Closing with unread input sends a reset, which can destroy the answer before the client has read it. */
  async #linger({ lingeringTime, lingeringTimeout }: ConnectionPolicy): Promise<void> {
    await this.#socket.stream.closeWrite().catch(ignore);
    const giveUpAt = Date.now() + lingeringTime;
    do this.#socket.readDeadline.arm(lingeringTimeout); while (Date.now() < giveUpAt && await this.#input.fill(true));
  }
}
