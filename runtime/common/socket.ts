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
      this.bytesWritten += written;
      noteTraffic(written);
      if (written === rest.length) return this.#writeDeadline.disarm();
      rest = view(rest, written);
    }
  }

  /** Returns how much it wrote, which may be nothing. No other write may be waiting. */
  writeNow(bytes: Uint8Array): number {
    const written = this.stream.writeNow?.(bytes) ?? 0;
    this.bytesWritten += written;
    noteTraffic(written);
    return written;
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.readDeadline.release();
    this.#writeDeadline.release();
    this.stream.close();
  }

  #expire(): void {
    this.timedOut = true;
    this.close();
  }
}
