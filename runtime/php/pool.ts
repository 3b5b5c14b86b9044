/**
 * A fixed number of PHP instances that all serving threads share. Each has a Web Lock. A thread with waiting requests
 * asks for every lock, and keeps one for a short turn, so that under load a request costs no locking.
 */
import { createHash } from "node:crypto";
import { BroadcastChannel } from "node:worker_threads";
import { locks } from "../cache/locks.ts";
import { ignore } from "../common/async.ts";
import { type Engine, type PhpAnswer, PhpFailure, type PhpHost, type PhpRequest, timedOut } from "./engine.ts";
import { type Launcher, Slot } from "./slot.ts";

const TURN_MS = 5;
const MAX_QUEUED_BYTES = 256 * 1024 * 1024;

export interface PoolOptions {
  /** Pools with one key share their instances. */
  key: string;
  size: number;
  queue: number;
  launch: Launcher;
}

interface Job {
  request: PhpRequest;
  queuedAt: number;
  resolve(answer: PhpAnswer): void;
  reject(error: unknown): void;
}

export class Pool implements Engine {
  readonly #slots: Slot[];
  /** The slots whose lock this thread holds or has asked for. */
  readonly #sought = new Set<Slot>();
  readonly #queue: Job[] = [];
  /** Threads tell each other which instance to stop. */
  readonly #channel: BroadcastChannel;
  #queuedBytes = 0;
  #running = 0;
  #isClosed = false;

  constructor(readonly options: PoolOptions, readonly host: PhpHost) {
    // Other users can list the temporary folder, and must not be able to guess the next name in it.
    const name = `bext-php-${createHash("sha256").update(options.key).digest("hex").slice(0, 16)}`;
    const channel = this.#channel = new BroadcastChannel(name);
    channel.onmessage = (event) => this.#slots.forEach((slot) => slot.stopIfOwn((event as MessageEvent).data));
    // A program that has called createApp() must be able to end.
    channel.unref();
    this.#slots = Array.from(
      { length: options.size },
      (_, index) => new Slot(`${name}-${index}`, options.launch, host, (id) => channel.postMessage(id)),
    );
  }

  run(request: PhpRequest): Promise<PhpAnswer> {
    const { size, queue } = this.options;
    const isFull = this.#queue.length + this.#running >= size + queue || this.#queuedBytes > MAX_QUEUED_BYTES;
    if (isFull) return Promise.reject(new PhpFailure(503, "PHP's queue is full; raise [php] workers or queue"));
    if (this.#isClosed) return Promise.reject(new PhpFailure(503, "PHP has been stopped"));
    return new Promise((resolve, reject) => {
      this.#queue.push({ request, queuedAt: performance.now(), resolve, reject });
      this.#queuedBytes += request.body.length;
      if (this.#sought.size < size) this.#slots.forEach((slot) => this.#sought.has(slot) || this.#seek(slot));
    });
  }

  /** Another thread may be using an instance that this one started, so that instance is stopped in its turn. */
  async close(): Promise<void> {
    this.#isClosed = true;
    for (let job; (job = this.#take());) job.reject(new PhpFailure(503, "PHP has been stopped"));
    await Promise.all(this.#slots.map((slot) => {
      if (!slot.hasStartedAny && !this.#sought.has(slot)) return slot.close(false);
      return locks.request(slot.name, {}, () => slot.close(true));
    }));
    this.#channel.close();
  }

  async #seek(slot: Slot): Promise<void> {
    this.#sought.add(slot);
    while (this.#queue.length > 0) await locks.request(slot.name, {}, () => this.#takeTurn(slot)).catch(ignore);
    this.#sought.delete(slot);
  }

  async #takeTurn(slot: Slot): Promise<void> {
    const endsAt = performance.now() + TURN_MS;
    for (let job; (job = this.#take());) {
      const now = performance.now();
      this.#running++;
      try {
        if (now - job.queuedAt > this.host.timeoutMs) throw timedOut(this.host.timeoutMs);
        job.resolve(slot.isConnected && await slot.run(job.request) || await this.#runOnNew(slot, job.request));
      } catch (error) {
        job.reject(error);
      }
      this.#running--;
      if (performance.now() > endsAt) return;
    }
  }

  /** The first try may reach an instance that another thread started and that cannot take the request either. */
  async #runOnNew(slot: Slot, request: PhpRequest): Promise<PhpAnswer> {
    for (let tries = 0; tries < 3; tries++) {
      await slot.connect();
      const answer = await slot.run(request);
      if (answer) return answer;
    }
    throw new PhpFailure(502, "no PHP instance took the request");
  }

  #take(): Job | undefined {
    const job = this.#queue.shift();
    this.#queuedBytes -= job?.request.body.length ?? 0;
    return job;
  }
}
