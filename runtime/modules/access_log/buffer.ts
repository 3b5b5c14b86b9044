import { gzipSync } from "node:zlib";
import { fromByteString, toByteString } from "../../common/bytes.ts";
import { InvalidValue } from "../../config/tree.ts";
import type { Load, LogFile, Service } from "../../pipeline/load.ts";

export interface Buffering {
  size: number;
  /** How long a line may wait. Zero: until the buffer is full. */
  flushMs: number;
  /** Zero: not compressed. */
  gzipLevel: number;
}

/** Holds a worker's lines for one file. A compressed log is a series of gzip members, which reads as one file. */
class LogBuffer implements Service {
  #lines = "";
  #timer: ReturnType<typeof setTimeout> | undefined;
  #isStopped = false;

  constructor(readonly file: LogFile, readonly buffering: Buffering) {}

  add(line: string): void {
    const { size, flushMs } = this.buffering;
    if (this.#lines.length + line.length > size) this.#flush();
    this.#lines += line;
    // Requests that outlast a reload still come here.
    if (this.#isStopped || line.length > size) this.#flush();
    else if (flushMs > 0) this.#timer ??= setTimeout(() => this.#flush(), Math.min(flushMs, 2 ** 31 - 1));
  }

  stop(): void {
    this.#isStopped = true;
    this.#flush();
  }

  #flush(): void {
    clearTimeout(this.#timer);
    const [lines, level] = [this.#lines, this.buffering.gzipLevel];
    [this.#lines, this.#timer] = ["", undefined];
    if (lines !== "") this.file(level > 0 ? toByteString(gzipSync(fromByteString(lines), { level })) : lines);
  }
}

function buffersOf(): Map<string, LogBuffer> {
  return new Map();
}

/** As in nginx, a buffer belongs to the file: every `access_log` that names it shares the one. */
export function openAccessLog(path: string, buffering: Buffering | undefined, load: Load): LogFile {
  const file = load.host.openLog(path);
  const buffers = load.shared(buffersOf);
  const existing = buffers.get(path);
  if (buffering && !existing) {
    const buffer = new LogBuffer(file, buffering);
    buffers.set(path, buffer);
    load.services.push(buffer);
  } else if (buffering && JSON.stringify(buffering) !== JSON.stringify(existing?.buffering)) {
    throw new InvalidValue('this log has other "buffer", "flush" or "gzip" values elsewhere; make them the same');
  }
  return (line) => {
    const buffer = buffers.get(path);
    if (buffer) buffer.add(line);
    else file(line);
  };
}
