/** Runs on the main thread. It owns what must outlive a worker: sockets, logs and shared memory. It serves nothing. */
import { encodeUtf8 } from "../common/bytes.ts";
import { messageOf } from "../common/errors.ts";
import type { ConfigTree } from "../config/tree.ts";
import type { Binding } from "../http/listener.ts";
import { registry } from "../modules/mod.ts";
import { processSettings } from "../modules/process.ts";
import type { LogLevel } from "../pipeline/core/error_log.ts";
import type { Host } from "../pipeline/load.ts";
import type { Settings } from "../pipeline/module.ts";
import { type SiteBinding, Sites } from "../pipeline/sites.ts";
import { type Account, become, findAccount } from "./account.ts";
import { LogFiles } from "./log_files.ts";
import type { Assignment } from "./messages.ts";
import { createTemporaryFolders, PidFile } from "./run_files.ts";
import { hasIpv6, HeldSockets } from "./sockets.ts";
import { WorkerPool } from "./worker_pool.ts";

/** Long enough for a client in mid-conversation to send its next request and be told to reconnect. */
const RELOAD_GRACE_MS = 2000;
const SHUTDOWN_GRACE_MS = 100;

interface Plan {
  sites: Sites;
  settings: Settings<typeof processSettings.directives>;
  bindings: SiteBinding[];
  assignment: Assignment;
}

export class Supervisor {
  readonly #logs = new LogFiles();
  readonly #sockets = new HeldSockets();
  readonly #memory = new Map<string, SharedArrayBuffer>();
  readonly #connectionIds = new Int32Array(new SharedArrayBuffer(4));
  readonly #retiring = new Set<Promise<void>>();
  #running: { plan: Plan; pool: WorkerPool } | undefined;
  #pidFile: PidFile | undefined;
  /** Starting, reloading and stopping take turns. */
  #lastTask: Promise<unknown> = Promise.resolve();

  /** `workerCount` overrides the configuration. */
  constructor(readonly readConfig: () => ConfigTree | Promise<ConfigTree>, readonly workerCount?: number) {}

  /** Resolves, with what it listens on, once every worker is serving. */
  start(): Promise<Binding[]> {
    return this.#inTurn(async () => {
      const plan = await this.#plan();
      const account = this.#accountFor(plan);
      this.#sockets.hold(plan.bindings);
      createTemporaryFolders(plan.sites.load.temporaryFolders, account);
      const { pid } = plan.settings;
      this.#pidFile = pid && new PidFile(pid.path, pid.directive);
      const pool = this.#newPool(plan);
      try {
        // bext's own files may be readable by root alone. The app's code must never run as root.
        await pool.loaded();
        if (account) become(account);
        await pool.serve(plan.assignment);
      } catch (error) {
        this.#pidFile?.remove();
        throw error;
      }
      this.#adopt(plan, pool);
      return plan.bindings;
    });
  }

  /** Resolves to whether the new configuration is serving. If not, the old one still is, and the log says why. */
  reload(): Promise<boolean> {
    return this.#inTurn(async () => {
      const running = this.#running;
      if (!running) return false;
      try {
        await this.#changeTo(await this.#plan(), running.plan, running.pool);
        this.#log("notice", "reloaded");
        return true;
      } catch (error) {
        this.#log("emerg", `the reload failed, so the old configuration goes on serving: ${messageOf(error)}`);
        return false;
      } finally {
        this.#sockets.keepOnly(this.#running?.plan.bindings ?? []);
        this.reopenLogs();
      }
    });
  }

  reopenLogs(): void {
    for (const failure of this.#logs.reopen()) this.#log("alert", failure);
  }

  /** Stops accepting, and resolves when the requests in progress are answered. */
  stop(): Promise<void> {
    return this.#inTurn(async () => {
      const running = this.#running;
      if (!running) return;
      this.#sockets.keepOnly([]);
      this.#retire(running.pool, running.plan, SHUTDOWN_GRACE_MS);
      await Promise.all(this.#retiring);
      this.#running = undefined;
      this.#pidFile?.remove();
    });
  }

  #inTurn<T>(task: () => Promise<T>): Promise<T> {
    return this.#lastTask = this.#lastTask.then(task, task);
  }

  /** Compiling here finds every mistake before a worker sees it, and opens the logs. */
  async #plan(): Promise<Plan> {
    const tree = await this.readConfig();
    const host: Host = {
      openLog: (path) => {
        this.#logs.open(path);
        return (lines) => this.#logs.write(path, lines);
      },
      sharedMemory: (name, bytes) => {
        const zone = this.#memory.get(name) ?? new SharedArrayBuffer(bytes);
        this.#memory.set(name, zone);
        return zone;
      },
    };
    const sites = new Sites(tree, registry, host);
    const bindings = sites.bindings(hasIpv6());
    const assignment: Assignment = {
      tree,
      bindings: bindings.map(({ hostname, port, backlog }) => ({ hostname, port, backlog })),
      memory: this.#memory,
      connectionIds: this.#connectionIds,
    };
    return { sites, settings: sites.load.main.settings(processSettings), bindings, assignment };
  }

  /** Whom to become, if the process is root and is not to stay so. */
  #accountFor({ settings: { user }, sites }: Plan): Account | undefined {
    if (Deno.uid() === 0) return user.name === "root" ? undefined : findAccount(user.name, user.group, user.directive);
    if (user.directive.line > 0) sites.load.warn(user.directive, '"user" takes effect only when bext starts as root');
  }

  async #changeTo(plan: Plan, previous: Plan, previousPool: WorkerPool): Promise<void> {
    const [user, previousUser] = [plan.settings.user, previous.settings.user];
    if (user.name !== previousUser.name || user.group !== previousUser.group) {
      throw new Error('"user" has changed, which takes a restart');
    }
    this.#sockets.hold(plan.bindings);
    createTemporaryFolders(plan.sites.load.temporaryFolders, undefined);
    const hasUserCode = [plan, previous].some(({ sites }) => sites.load.services.some((s) => s.importsUserCode));
    const pool = hasUserCode || this.#sizeOf(plan) !== previousPool.size ? this.#newPool(plan) : previousPool;
    try {
      await pool.serve(plan.assignment);
    } catch (error) {
      if (pool !== previousPool) this.#retire(pool, plan, 0);
      throw error;
    }
    if (pool !== previousPool) {
      this.#retire(previousPool, previous, RELOAD_GRACE_MS);
    }
    this.#adopt(plan, pool);
  }

  #adopt(plan: Plan, pool: WorkerPool): void {
    this.#running = { plan, pool };
    for (const warning of plan.sites.load.warnings) this.#log("warn", warning);
  }

  #sizeOf(plan: Plan): number {
    return this.workerCount ?? plan.settings.worker_processes;
  }

  #newPool(plan: Plan): WorkerPool {
    return new WorkerPool(this.#sizeOf(plan), {
      onLog: this.#logs.write,
      alert: (message) => this.#log("alert", message),
    });
  }

  #retire(pool: WorkerPool, { settings }: Plan, idleGraceMs: number): void {
    const retired = pool.retire({ idleGraceMs, timeoutMs: settings.worker_shutdown_timeout });
    this.#retiring.add(retired);
    retired.then(() => this.#retiring.delete(retired));
  }

  #log(level: LogLevel, message: string): void {
    this.#running?.plan.sites.errorLog.write(level, encodeUtf8(message));
  }
}
