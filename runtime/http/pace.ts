import { view } from "../common/bytes.ts";
import type { Stream, TimedSocket } from "../common/socket.ts";
import type { IncomingRequest } from "./request.ts";

/** Where an answer's bytes go. */
export type Output = Pick<TimedSocket, "write" | "close" | "bytesWritten"> & Pick<Stream, "writeNow">;

/** As in nginx, each second since the request began allows `rate` more bytes, on top of the first `freeBytes`. */
export class PacedOutput implements Output {
  bytesWritten = 0;
  #isClientGone = false;
  #wake: (() => void) | undefined;

  constructor(
    readonly output: Output,
    readonly request: IncomingRequest,
    readonly rate: number,
    readonly freeBytes: number,
  ) {}

  async write(bytes: Uint8Array, timeout: number): Promise<void> {
    for (let rest = bytes; rest.length > 0;) {
      const elapsed = Math.max(0, Date.now() - this.request.startedAt);
      const allowed = this.freeBytes + this.rate * (Math.floor(elapsed / 1000) + 1) - this.bytesWritten;
      const size = Math.max(0, Math.min(allowed, rest.length));
      if (size === 0) await this.#pause(1000 - elapsed % 1000);
      else await this.output.write(view(rest, 0, size), timeout);
      this.bytesWritten += size;
      rest = view(rest, size);
    }
  }

  close(): void {
    this.output.close();
  }

  async #pause(ms: number): Promise<void> {
    if (!this.#wake) {
      this.request.channel.onClientGone(() => {
        this.#isClientGone = true;
        this.#wake?.();
      });
    }
    if (!this.#isClientGone) await new Promise<void>((resolve) => setTimeout(this.#wake = resolve, ms));
    if (this.#isClientGone) throw new Error("the client left");
  }
}
