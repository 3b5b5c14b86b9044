/** One thread's view of one place in a pool. Whoever holds the slot's lock may use, start or discard its instance. */
import { existsSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { ignore, sleep } from "../common/async.ts";
import { decodeUtf8, encodeUtf8 } from "../common/bytes.ts";
import { Deadline } from "../common/deadline.ts";
import { type PhpAnswer, PhpFailure, type PhpHost, type PhpRequest, timedOut } from "./engine.ts";
import { FrameStream, KIND, parseAnswer, requestsHead } from "./frames.ts";
import type { Instance } from "./instance.ts";

const CONNECT_POLL_MS = 4;
const START_LIMIT_MS = 60_000;

export interface Job {
  request: PhpRequest;
  resolve(answer: PhpAnswer): void;
  reject(error: unknown): void;
}

export type Launcher = (folder: string) => Instance;

export class Slot {
  /** Only bext's user can enter it. */
  readonly folder: string;
  #stream: FrameStream | undefined;
  /** The instance that this thread started, which any thread may ask it to stop. */
  #own: { id: string; instance: Instance } | undefined;
  #isLate = false;
  readonly #deadline = new Deadline(() => {
    this.#isLate = true;
    this.#stream?.close();
  });

  constructor(
    readonly name: string,
    readonly launch: Launcher,
    readonly host: PhpHost,
    readonly askOwnerToStop: (id: string) => void,
  ) {
    this.folder = join(tmpdir(), name);
  }

  get isConnected(): boolean {
    return this.#stream !== undefined;
  }

  /** Connects to the slot's instance, and starts one if there is none. */
  async connect(): Promise<void> {
    this.#prepareFolder();
    if (await this.#tryToConnect()) return;
    this.#discard();
    const id = crypto.randomUUID();
    Deno.writeTextFileSync(join(this.folder, "id"), id);
    const instance = this.launch(this.folder);
    this.#own = { id, instance };
    let problem: string | undefined;
    instance.ended.then((cause) => problem = cause);
    for (const giveUpAt = performance.now() + START_LIMIT_MS; !await this.#tryToConnect();) {
      if (problem === undefined && performance.now() < giveUpAt) await sleep(CONNECT_POLL_MS);
      else {
        this.#discard();
        throw new PhpFailure(502, `PHP could not start: ${problem ?? "it took too long"}`);
      }
    }
  }

  /**
   * Runs the jobs in order, and removes each as it is settled. Those that are left have not been run, because the
   * instance was gone or could not take them, or because `startBy` had passed.
   */
  async run(jobs: Job[], startBy = 0): Promise<void> {
    const stream = this.#stream as FrameStream;
    const requests = jobs.map(({ request }) => request);
    let isTaken = false;
    this.#isLate = false;
    this.#deadline.arm(this.host.timeoutMs);
    try {
      await stream.write(requestsHead(requests, startBy), requests[0].body);
      for (let awaited = requests.length; awaited > 0;) {
        const frame = stream.take() ?? await stream.read();
        if (!frame) throw new PhpFailure(500, "PHP died while it ran the request");
        isTaken = true;
        const kind = frame.head[0];
        if (kind === KIND.call) {
          await stream.write(encodeUtf8(await this.host.callService(decodeUtf8(frame.head.slice(1)))));
          continue;
        }
        if (kind === KIND.answer || kind === KIND.last) {
          const answer = parseAnswer(frame);
          jobs.shift()?.resolve(answer);
        }
        if (kind === KIND.last || kind === KIND.retry) this.#disconnect();
        awaited = kind === KIND.answer ? awaited - 1 : 0;
      }
    } catch (error) {
      const wasUnread = error instanceof Deno.errors.BrokenPipe || error instanceof Deno.errors.ConnectionReset;
      if (wasUnread && !isTaken && !this.#isLate) return this.#disconnect();
      jobs.shift()?.reject(this.#isLate ? timedOut(this.host.timeoutMs) : error);
      this.#discard();
    } finally {
      this.#deadline.disarm();
    }
  }

  stopIfOwn(id: string): void {
    if (this.#own?.id === id) this.#own.instance.stop();
  }

  get hasStartedAny(): boolean {
    return this.#own !== undefined;
  }

  /** With `hasLock`, it also clears away an instance that this thread started. */
  close(hasLock: boolean): void {
    this.#deadline.release();
    this.#disconnect();
    if (!hasLock) return;
    this.#own?.instance.stop();
    if (this.#currentId() === this.#own?.id) Deno.remove(this.folder, { recursive: true }).catch(ignore);
  }

  #prepareFolder(): void {
    Deno.mkdirSync(this.folder, { mode: 0o700, recursive: true });
    const { uid, isDirectory } = Deno.lstatSync(this.folder);
    if (!isDirectory || uid !== Deno.uid()) throw new PhpFailure(502, `${this.folder} belongs to another user`);
  }

  async #tryToConnect(): Promise<boolean> {
    const connection = await Deno.connect({ transport: "unix", path: join(this.folder, "socket") }).catch(ignore);
    this.#stream = connection ? new FrameStream(connection) : undefined;
    return this.isConnected;
  }

  #disconnect(): void {
    this.#stream?.close();
    this.#stream = undefined;
  }

  #currentId(): string | undefined {
    try {
      return Deno.readTextFileSync(join(this.folder, "id"));
    } catch {
      return undefined;
    }
  }

  /** Makes the instance unreachable, and has it stopped. */
  #discard(): void {
    this.#disconnect();
    const socket = join(this.folder, "socket");
    if (existsSync(socket)) Deno.removeSync(socket);
    const id = this.#currentId();
    if (id === undefined) return;
    this.stopIfOwn(id);
    this.askOwnerToStop(id);
  }
}
