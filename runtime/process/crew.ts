/** The serving side: the workers, and the sockets and shared memory that must outlive them. It serves nothing itself. */
import { type MaybePromise, waitAtMost } from "../common/async.ts";
import { requireRoomForCode } from "../common/descriptor_room.ts";
import { UserError } from "../common/errors.ts";
import { History } from "../metrics/history.ts";
import type { Feature } from "../modules/features.ts";
import { type Account, become, withLowPorts } from "./account.ts";
import type { FileEntry } from "./followed_files.ts";
import { limitArenas } from "./heap_trimming.ts";
import { inheritedSockets } from "./inherited_sockets.ts";
import type { Assignment, Drain } from "./messages.ts";
import type { Plan } from "./plan.ts";
import { HeldSockets } from "./sockets.ts";
import { type PoolEvents, WorkerPool } from "./worker_pool.ts";

/** Long enough for a client in mid-conversation to send its next request and be told to reconnect. */
const RELOAD_GRACE_MS = 2000;
const SHUTDOWN_GRACE_MS = 100;
const SHUTDOWN_TIMEOUT_MS = 60_000;

/** A crew, in this process or another. Calls take turns. */
export interface Serving {
  /** Lets the first plan's workers load while it is compiled. */
  warmUp(workers: number, features: Feature[]): void;
  /** Resolves once every worker serves the plan. If it rejects, they go on with what they had. */
  serve(plan: Plan): Promise<void>;
  /** Makes a `serve` that is still loading reject. It does not wait for its turn. */
  giveUpLoading?(reason: string): void;
  /** For the metrics. */
  noteFailedReload(): MaybePromise<void>;
  /** Gives some of the serving plan's files a new content. */
  replaceFiles(files: FileEntry[]): MaybePromise<void>;
  /** Stops accepting, and resolves when the requests in progress are answered, or else cut off. */
  stop(cutsRequests: boolean, sharesSockets: boolean): Promise<void>;
  /** Makes sure that nothing outlives this process, which is about to exit. */
  kill?(): Promise<void>;
}

interface Running {
  plan: Plan;
  pool: WorkerPool;
  memory: Assignment["memory"];
}

export class Crew implements Serving {
  readonly #sockets = new HeldSockets();
  readonly #hasPredecessor = inheritedSockets().length > 0;
  readonly #connectionIds = new Int32Array(new SharedArrayBuffer(4));
  readonly #history = History.begin();
  readonly #retiring = new Set<Promise<void>>();
  #running: Running | undefined;
  #firstPool: WorkerPool | undefined;
  #generation = 0;
  #failLoading: ((error: Error) => void) | undefined;

  constructor(readonly events: PoolEvents) {}

  warmUp(workers: number, features: Feature[]): void {
    limitArenas();
    this.#firstPool = new WorkerPool(workers, this.events, this.#history, features);
  }

  /** With an account, the process starts as root and becomes that user before it first serves. */
  async serve(plan: Plan, account?: Account): Promise<void> {
    const previous = this.#running;
    let pool: WorkerPool | undefined;
    try {
      requireRoomForCode();
      withLowPorts(() => this.#sockets.hold(plan.bindings));
      pool = this.#poolFor(plan);
      if (!previous && account) {
        // bext's own files may be readable by root alone. The app's code must never run as root.
        await pool.loaded();
        become(account);
      }
      const assignment = this.#assignmentFor(plan);
      const givenUp = Promise.withResolvers<never>();
      this.#failLoading = pool === previous?.pool ? undefined : givenUp.reject;
      await Promise.race([pool.serve(assignment), givenUp.promise]);
      this.#running = { plan, pool, memory: assignment.memory };
      this.#history.noteServing(plan.workers, previous !== undefined);
    } catch (error) {
      if (pool && pool !== previous?.pool) this.#retire(pool, { idleGraceMs: 0, timeoutMs: 0 });
      throw error;
    } finally {
      this.#sockets.keepOnly(this.#running?.plan.bindings ?? [], this.#hasPredecessor && !this.#running);
    }
    if (previous && previous.pool !== pool) await this.#relieve(previous.pool, previous.plan);
  }

  giveUpLoading(reason: string): void {
    this.#failLoading?.(new UserError(reason));
  }

  noteFailedReload(): void {
    this.#history.noteFailedReload();
  }

  replaceFiles(files: FileEntry[]): void {
    this.#running?.pool.replaceFiles(files);
  }

  async stop(cutsRequests: boolean, sharesSockets: boolean): Promise<void> {
    const running = this.#running;
    this.#running = undefined;
    this.#sockets.keepOnly(running?.plan.bindings.filter(({ isAdmin }) => isAdmin) ?? [], sharesSockets);
    if (!running) return;
    const timeoutMs = cutsRequests ? 0 : running.plan.shutdownTimeoutMs ?? SHUTDOWN_TIMEOUT_MS;
    const drain = { idleGraceMs: sharesSockets ? RELOAD_GRACE_MS : SHUTDOWN_GRACE_MS, timeoutMs, isFinal: true };
    // Workers that a reload retired may have no limit of their own.
    await Promise.all([running.pool.retire(drain), waitAtMost(timeoutMs, Promise.all(this.#retiring))]);
    this.#sockets.keepOnly([], sharesSockets);
  }

  #poolFor(plan: Plan): WorkerPool {
    const running = this.#running;
    if (running && canCarryOn(running.plan, plan)) return running.pool;
    const first = this.#firstPool;
    this.#firstPool = undefined;
    return first?.size === plan.workers ? first : new WorkerPool(plan.workers, this.events, this.#history);
  }

  /** A zone keeps its content for as long as the configurations give it the same name and size. */
  #assignmentFor({ tree, features, bindings, zones, files, logs, workers, stuckTimeoutMs }: Plan): Assignment {
    const memory = new Map(zones.map(([name, bytes]) => {
      const kept = name === History.ZONE ? this.#history.memory : this.#running?.memory.get(name);
      return [name, kept?.byteLength === bytes ? kept : new SharedArrayBuffer(bytes)];
    }));
    const generation = ++this.#generation;
    const [isFirst, connectionIds] = [!this.#running, this.#connectionIds];
    return {
      tree,
      features,
      bindings,
      memory,
      files: new Map(files),
      logs,
      generation,
      workers,
      stuckTimeoutMs,
      isFirst,
      connectionIds,
    };
  }

  /** A reload is not over while a new connection can still meet the old rules, but a stuck worker must not hold it up. */
  async #relieve(pool: WorkerPool, { shutdownTimeoutMs }: Plan): Promise<void> {
    const closed = pool.stopAccepting(RELOAD_GRACE_MS);
    this.#retire(pool, { idleGraceMs: RELOAD_GRACE_MS, timeoutMs: shutdownTimeoutMs });
    await waitAtMost(RELOAD_GRACE_MS, closed);
  }

  #retire(pool: WorkerPool, drain: Drain): void {
    const retired = pool.retire(drain);
    this.#retiring.add(retired);
    retired.then(() => this.#retiring.delete(retired));
  }
}

/** Modules cannot be unloaded, and a shutdown timeout asks that a reload ends the connections from before it. */
function canCarryOn(previous: Plan, next: Plan): boolean {
  return previous.workers === next.workers && !previous.importsUserCode && !next.importsUserCode &&
    previous.shutdownTimeoutMs === undefined;
}
