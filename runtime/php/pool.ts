/**
 * A fixed number of PHP instances that all serving threads share. Each has a Web Lock. A thread with waiting requests
 * asks for every lock, and keeps one for a short turn, so that under load a request costs no locking.
 * Waiting requests go to an instance in batches, which saves most of the switching between processes.
 */
import { createHash } from "node:crypto";
import { BroadcastChannel } from "node:worker_threads";
import { locks } from "../cache/locks.ts";
import { ignore, sleep } from "../common/async.ts";
import { type Engine, type PhpAnswer, PhpFailure, type PhpHost, type PhpRequest, timedOut } from "./engine.ts";
import { type Job, type Launcher, Slot } from "./slot.ts";

const TURN_MS = 10;
/** The later requests of a batch start this soon or not at all, so that a slow one holds up no other for long. */
const BATCH_LEASE_MS = 10;
const MAX_QUEUED_BYTES = 256 * 1024 * 1024;

export interface PoolOptions {
  /** Pools with one key share their instances. */
  key: string;
  size: number;
  queue: number;
  /** How many requests an instance takes at once. */
  maxBatch: number;
  launch: Launcher;
}

interface QueuedJob extends Job {
  queuedAt: number;
}

/** A batch has no room for bodies, and these could do no harm if they ran twice. */
function isBatchable({ request: { server, body } }: Job): boolean {
  return body.length === 0 && server[server.indexOf("REQUEST_METHOD") + 1] === "GET";
}

function stopped(): PhpFailure {
  return new PhpFailure(503, "PHP has been stopped");
}

export class Pool implements Engine {
  readonly #slots: Slot[];
  /** The slots whose lock this thread holds or has asked for. */
  readonly #sought = new Set<Slot>();
  readonly #queue: QueuedJob[] = [];
  /** Threads tell each other which instance to stop. */
  readonly #channel: BroadcastChannel;
  #queuedBytes = 0;
  #running = 0;
  /** In recent batches. It rises slowly, since one pause of the whole machine says nothing about the routes. */
  #msPerRequest = 1;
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
    if (this.#isClosed) return Promise.reject(stopped());
    return new Promise((resolve, reject) => {
      this.#queue.push({ request, queuedAt: performance.now(), resolve, reject });
      this.#queuedBytes += request.body.length;
      this.#seekAll();
    });
  }

  /** Another thread may be using an instance that this one started, so that instance is stopped in its turn. */
  async close(): Promise<void> {
    this.#isClosed = true;
    for (let job; (job = this.#take());) job.reject(stopped());
    await Promise.all(this.#slots.map((slot) => {
      if (!slot.hasStartedAny && !this.#sought.has(slot)) return slot.close(false);
      return locks.request(slot.name, {}, () => slot.close(true));
    }));
    this.#channel.close();
  }

  #seekAll(): void {
    if (this.#sought.size === this.#slots.length) return;
    for (const slot of this.#slots) if (!this.#sought.has(slot)) this.#seek(slot);
  }

  async #seek(slot: Slot): Promise<void> {
    this.#sought.add(slot);
    while (this.#queue.length > 0) await locks.request(slot.name, {}, () => this.#takeTurn(slot)).catch(ignore);
    this.#sought.delete(slot);
  }

  async #takeTurn(slot: Slot): Promise<void> {
    for (let first, endsAt = performance.now() + TURN_MS; performance.now() < endsAt && (first = this.#take());) {
      this.#running++;
      try {
        if (performance.now() - first.queuedAt > this.host.timeoutMs) throw timedOut(this.host.timeoutMs);
        if (!slot.isConnected || !await this.#runBatch(slot, first)) await this.#runOnNew(slot, first);
      } catch (error) {
        first.reject(error);
      }
      this.#running--;
    }
  }

  /** Runs `first`, and with it this slot's share of the queue. False if `first` has not been run. */
  async #runBatch(slot: Slot, first: QueuedJob): Promise<boolean> {
    const batch = [first];
    const share = isBatchable(first) ? this.#share() : 0;
    while (batch.length <= share && isBatchable(this.#queue[0])) batch.push(this.#take() as QueuedJob);
    const reclaim = async (): Promise<void> => {
      // The pause lets in every answer from before the lease's end. Then only the first job can be running.
      await sleep(1);
      this.#putBack(batch.splice(1));
    };
    const timer = batch.length > 1 ? setTimeout(reclaim, 2 * BATCH_LEASE_MS) : undefined;
    const [startedAt, size] = [performance.now(), batch.length];
    await slot.run(batch, Date.now() + BATCH_LEASE_MS).finally(() => clearTimeout(timer));
    const msPerRequest = (performance.now() - startedAt) / Math.max(1, size - batch.length);
    this.#msPerRequest = Math.min(msPerRequest, 1.25 * this.#msPerRequest);
    const hasRun = batch[0] !== first;
    this.#putBack(batch.splice(hasRun ? 0 : 1));
    return hasRun;
  }

  /** How many more jobs to take along. Slow ones gain nothing from it, and would wait while other slots are idle. */
  #share(): number {
    const idleSlots = this.#slots.length - this.#running;
    const quickEnough = BATCH_LEASE_MS / 2 / this.#msPerRequest - 1;
    return Math.floor(Math.min(this.options.maxBatch - 1, this.#queue.length / (idleSlots + 1), quickEnough));
  }

  /** The first try may reach an instance that another thread started and that cannot take the request either. */
  async #runOnNew(slot: Slot, job: Job): Promise<void> {
    for (let left = [job], tries = 0; left.length > 0; tries++) {
      if (tries === 3) throw new PhpFailure(502, "no PHP instance took the request");
      await slot.connect();
      await slot.run(left);
    }
  }

  #putBack(jobs: QueuedJob[]): void {
    if (jobs.length === 0) return;
    if (this.#isClosed) return jobs.forEach((job) => job.reject(stopped()));
    this.#queue.unshift(...jobs);
    this.#seekAll();
  }

  #take(): QueuedJob | undefined {
    const job = this.#queue.shift();
    this.#queuedBytes -= job?.request.body.length ?? 0;
    return job;
  }
}
