import { view } from "./bytes.ts";
import { Deadline } from "./deadline.ts";
import { noteTraffic } from "./spent_buffers.ts";

/** What a transport must offer. TCP, Unix and TLS connections all do. */
export interface Stream extends Pick<Deno.Conn, "read" | "write" | "close" | "closeWrite"> {
  /** Writes what the socket takes at once, with no promise. A failure counts as zero, and shows in `write`. */
  writeNow?(bytes: Uint8Array): number;
}

/** A connection whose reads and writes time out. A timeout closes it, which fails whatever was waiting. */
export class TimedSocket {
  timedOut = false;
  isClosed = false;
  bytesWritten = 0;
  readonly readDeadline: Deadline = new Deadline(() => this.#expire());
  readonly #writeDeadline = new Deadline(() => this.#expire());

  constructor(readonly stream: Stream) {}

  /** Writes all of `bytes`. `timeout` limits the wait between two successful writes, not the whole. */
  async write(bytes: Uint8Array, timeout: number): Promise<void> {
    for (let rest = bytes;;) {
      this.#writeDeadline.arm(timeout);
      const written = await this.stream.write(rest);
      this.#count(written);
      if (written === rest.length) return this.#writeDeadline.disarm();
      rest = view(rest, written);
    }
  }

  /** The same for a caller that waits for nothing, with a third of the promises. */
  send(bytes: Uint8Array, timeout: number, onDone: (isWritten: boolean) => void): void {
    if (bytes.length === 0) return onDone(true);
    this.#writeDeadline.arm(timeout);
    this.stream.write(bytes).then((written) => {
      this.#writeDeadline.disarm();
      this.#count(written);
      if (written === bytes.length) onDone(true);
      else this.send(view(bytes, written), timeout, onDone);
    }, () => onDone(false));
  }

  /** Returns how much it wrote, which may be nothing. No other write may be waiting. */
  writeNow(bytes: Uint8Array): number {
    const written = this.stream.writeNow?.(bytes) ?? 0;
    this.#count(written);
    return written;
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.readDeadline.release();
    this.#writeDeadline.release();
    this.stream.close();
  }

  #count(written: number): void {
    this.bytesWritten += written;
    noteTraffic(written);
  }

  #expire(): void {
    this.timedOut = true;
    this.close();
  }
}
