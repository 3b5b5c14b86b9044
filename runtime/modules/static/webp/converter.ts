/** Runs `cwebp` in the background, on one image at a time across all workers. */
import { existsSync } from "node:fs";
import { locks } from "../../../cache/locks.ts";
import { ignore } from "../../../common/async.ts";
import { decodeUtf8, encodeUtf8, NO_BYTES } from "../../../common/bytes.ts";
import { systemCause } from "../../../common/errors.ts";
import type { ErrorLog } from "../../../pipeline/core/error_log.ts";
import { type FileState, isSameFile, stat } from "../../../pipeline/files.ts";
import type { Service } from "../../../pipeline/load.ts";
import type { WebpFolder } from "./folder.ts";
import { convertibleKind } from "./image.ts";

const MAX_SOURCE_BYTES = 20 * 1024 * 1024;
const MAX_WAITING = 100;
const PAUSE_AFTER_FAULT_MS = 60_000;

export interface Conversion {
  /** A byte string. */
  source: string;
  state: FileState;
  folder: WebpFolder;
  file: string;
  quality: number;
  timeoutMs: number;
  errorLog: ErrorLog;
}

export class Converter implements Service {
  readonly #waiting = new Set<string>();
  readonly #stopping = new AbortController();
  #pausedUntil = 0;

  /** Returns at once. An image that finds the queue full gets its turn with a later request. */
  enqueue(job: Conversion): void {
    const { file, state, source, errorLog } = job;
    if (state.size > MAX_SOURCE_BYTES || !this.#isWorking) return;
    if (this.#waiting.has(file) || this.#waiting.size >= MAX_WAITING) return;
    this.#waiting.add(file);
    locks.request("cwebp", {}, () => this.#convert(job)).catch((error) => {
      this.#pausedUntil = Date.now() + PAUSE_AFTER_FAULT_MS;
      const isAbsent = error instanceof Deno.errors.NotFound && error.message.includes("cwebp");
      const cause = isAbsent ? "cwebp is not installed" : encodeUtf8(systemCause(error));
      errorLog.write(isAbsent ? "notice" : "error", `"${source}" is not converted to WebP (${cause})`);
    }).finally(() => this.#waiting.delete(file));
  }

  stop(): void {
    this.#stopping.abort();
  }

  get #isWorking(): boolean {
    return !this.#stopping.signal.aborted && Date.now() >= this.#pausedUntil;
  }

  async #convert(job: Conversion): Promise<void> {
    if (!this.#isWorking || existsSync(job.file)) return;
    const original = await Deno.readFile(decodeUtf8(job.source)).catch(ignore);
    const now = stat(job.source);
    if (!original || "cause" in now || !isSameFile(now, job.state)) return;
    const converted = await this.#run(original, job);
    if (this.#isWorking) await job.folder.add(job.file, converted.length < original.length ? converted : NO_BYTES);
  }

  /** The image goes through pipes, so no name of a file ever reaches the command line. */
  async #run(original: Uint8Array, { quality, timeoutMs, errorLog, source }: Conversion): Promise<Uint8Array> {
    const kind = convertibleKind(original);
    if (!kind) return NO_BYTES;
    const manner = kind === "png" ? ["-lossless"] : ["-q", String(quality)];
    const args = ["-quiet", "-metadata", "icc", ...manner, "-o", "-", "--", "-"];
    const signal = AbortSignal.any([this.#stopping.signal, AbortSignal.timeout(timeoutMs)]);
    const child = new Deno.Command("cwebp", { args, stdin: "piped", stdout: "piped", stderr: "null", signal }).spawn();
    const input = child.stdin.getWriter();
    input.write(original).then(() => input.close()).catch(ignore);
    const { success, stdout } = await child.output();
    if (success) return stdout;
    if (this.#isWorking) errorLog.write("warn", `cwebp ${signal.aborted ? "took too long" : "failed"} on "${source}"`);
    return NO_BYTES;
  }
}
