import { Buffer } from "node:buffer";
import { Duplex } from "node:stream";
import { ignore } from "../../common/async.ts";
import type { TimedSocket } from "../../common/socket.ts";
import { ClientInput } from "../client_input.ts";
import type { ConnectionPolicy } from "../endpoint.ts";

/** With this much unsent, nothing more is read from the client or from an answer's source. */
const BACKLOG_LIMIT = 256 * 1024;

/**
 * A client's socket as `node:http2` wants it. That library writes frame by frame and ignores back-pressure, so this
 * joins a turn's frames into one write, and tells the writers when to wait.
 */
export class Wire extends Duplex {
  #frames: Uint8Array[] = [];
  #backlog = 0;
  #lingersUntil = 0;
  #flushing: Promise<void> | undefined;
  #room: PromiseWithResolvers<void> | undefined;

  constructor(readonly socket: TimedSocket, readonly policy: ConnectionPolicy) {
    super();
  }

  /** A promise, only while the client is behind with reading. */
  whenRoom(): Promise<void> | undefined {
    if (this.#backlog < BACKLOG_LIMIT || this.destroyed) return undefined;
    return (this.#room ??= Promise.withResolvers()).promise;
  }

  /** Feeds the session, and resolves when the connection is over. */
  async receive(): Promise<void> {
    const input = new ClientInput(this.socket);
    for (let bytes; (bytes = await input.readAll());) {
      if (Date.now() < this.#lingersUntil) this.socket.readDeadline.arm(this.policy.lingeringTimeout);
      if (!this.destroyed) this.push(Buffer.from(bytes));
      await this.whenRoom();
    }
  }

  override _read(): void {}

  override _write(frame: Uint8Array, _encoding: string, done: () => void): void {
    this.#frames.push(frame);
    this.#backlog += frame.length;
    this.#flushing ??= this.#flush();
    done();
  }

  /** Only the writing side closes: closing with unread input sends a reset, which can destroy the last answers. */
  override async _final(): Promise<void> {
    await this.#flushing;
    if (this.destroyed || this.policy.lingeringClose === "off") return void this.destroy();
    this.#lingersUntil = Date.now() + this.policy.lingeringTime;
    this.socket.readDeadline.arm(this.policy.lingeringTimeout);
    await this.socket.stream.closeWrite().catch(ignore);
  }

  override _destroy(_error: Error | null, done: () => void): void {
    this.socket.close();
    this.#room?.resolve();
    done();
  }

  async #flush(): Promise<void> {
    try {
      await new Promise(setImmediate);
      while (this.#frames.length > 0) {
        const bytes = Buffer.concat(this.#frames);
        this.#frames = [];
        await this.socket.write(bytes, this.policy.sendTimeout);
        this.#backlog -= bytes.length;
        if (this.#backlog >= BACKLOG_LIMIT) continue;
        this.#room?.resolve();
        this.#room = undefined;
      }
      this.#flushing = undefined;
    } catch {
      this.destroy();
    }
  }
}
