/** WebSocket framing, by the `ws` package, on a tunnel and within limits. It is loaded for the first socket. */
import { Buffer } from "node:buffer";
import { Duplex } from "node:stream";
// @ts-types="./ws.d.ts"
import { type WebSocket as Framer, WebSocketServer } from "ws";
import { Deadline } from "../../common/deadline.ts";
import type { Tunnel } from "../../http/reply.ts";
import type { Limits } from "./options.ts";

/** How long a client gets to answer a close that is not the app's doing. */
const GOODBYE_MS = 2000;
/** Roughly what a waiting frame costs beside its payload. Without it, empty ones could pile up for ever. */
const FRAME_COST = 128;

/** `ws` starts only from a handshake. The real one is over, so it gets this, and its answer is dropped. */
const STAND_IN_REQUEST = {
  method: "GET",
  url: "/",
  headers: { "upgrade": "websocket", "sec-websocket-version": "13", "sec-websocket-key": `${"A".repeat(22)}==` },
};

export interface ConnectionEvents {
  onMessage(data: string | ArrayBuffer): void;
  onError(error: Error): void;
}

export class Connection {
  readonly closed: Promise<[code: number, reason: string]>;
  #framer!: Framer;
  #backlog = 0;
  #hasFailed = false;
  #isPinged = false;
  readonly #silence = new Deadline(() => this.#onSilence());
  readonly #goodbye = new Deadline(() => this.#framer.terminate());

  constructor(tunnel: Tunnel, readonly limits: Limits, readonly events: ConnectionEvents) {
    const maxPayload = limits.maxMessageBytes;
    new WebSocketServer({ noServer: true, clientTracking: false, autoPong: false, maxPayload })
      .handleUpgrade(STAND_IN_REQUEST, this.#streamOn(tunnel), Buffer.alloc(0), (framer) => this.#framer = framer);
    const framer = this.#framer;
    framer.on("message", (data, isBinary) => {
      if (this.isOpen) events.onMessage(isBinary ? new Uint8Array(data).buffer : data.toString());
    });
    framer.on("ping", (data) => this.#enqueue(data.length, (done) => framer.pong(data, false, done)));
    framer.on("error", (error) => {
      this.#hasFailed = true;
      this.#goodbye.arm(GOODBYE_MS);
      events.onError(error);
    });
    this.closed = new Promise((resolve) => {
      framer.on("close", (code, reason) => {
        this.#silence.release();
        this.#goodbye.release();
        resolve([code, reason.toString()]);
      });
    });
    this.#onSignOfLife();
  }

  get isOpen(): boolean {
    return this.#framer.readyState === this.#framer.OPEN;
  }

  get bufferedAmount(): number {
    return this.#framer.bufferedAmount;
  }

  send(data: string | Uint8Array | Blob): void {
    const size = data instanceof Blob ? data.size : Buffer.byteLength(data);
    this.#enqueue(size, (done) => this.#framer.send(data, done));
  }

  close(code: number | undefined, reason: string): void {
    this.#framer.close(code, reason);
  }

  goAway(): void {
    this.close(1001, "the server is restarting or stopping");
    this.#goodbye.arm(GOODBYE_MS);
  }

  #enqueue(size: number, write: (done: () => void) => void): void {
    if (!this.isOpen) return;
    if (this.#backlog > this.limits.maxBufferedBytes) {
      return this.#drop(`more than ${this.limits.maxBufferedBytes} bytes were waiting for the client`);
    }
    this.#backlog += size + FRAME_COST;
    write(() => this.#backlog -= size + FRAME_COST);
  }

  #onSignOfLife(): void {
    this.#isPinged = false;
    if (this.limits.idleTimeout > 0) this.#silence.arm(this.limits.idleTimeout * 1000);
  }

  #onSilence(): void {
    if (!this.isOpen) return;
    if (this.#isPinged) return this.#drop("the client did not answer a ping");
    this.#isPinged = true;
    this.#framer.ping();
    this.#silence.arm(this.limits.idleTimeout * 1000);
  }

  #drop(cause: string): void {
    this.#framer.terminate();
    this.events.onError(new Error(cause));
  }

  #streamOn(tunnel: Tunnel): Duplex {
    let isHandshake = true;
    const stream: Duplex = new Duplex({
      read: async () => {
        const bytes = await tunnel.read();
        this.#onSignOfLife();
        if (bytes) stream.push(Buffer.from(bytes));
        else stream.destroy();
      },
      writev: (pieces, done) => {
        if (isHandshake) {
          isHandshake = false;
          return done();
        }
        tunnel.write(Buffer.concat(pieces.map(({ chunk }) => chunk))).then(() => done(), done);
      },
      final: (done) => {
        // A client at fault may still be sending. Closing now would reset it before it has read the reason.
        if (!this.#hasFailed) stream.destroy();
        done();
      },
      destroy: (error, done) => {
        tunnel.close();
        done(error);
      },
    });
    return stream;
  }
}
