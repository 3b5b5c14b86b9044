import { type ChildProcess, spawn } from "node:child_process";
import { ignore } from "../common/async.ts";
import { toByteString } from "../common/bytes.ts";
import { messageOf, UserError } from "../common/errors.ts";
import { bequeath } from "../common/listening_socket.ts";
import type { ConfigTree } from "../config/tree.ts";
import type { Feature } from "../modules/features.ts";
import type { Account } from "./account.ts";
import type { Serving } from "./crew.ts";
import { privateDenoDir } from "./deno_dir.ts";
import type { FileEntry } from "./followed_files.ts";
import { inheritedSockets } from "./inherited_sockets.ts";
import { SERVING_CHILD } from "./messages.ts";
import type { Plan } from "./plan.ts";
import type { ReloadAnswer } from "./reload_requests.ts";
import type { ChildOrder, ChildReport } from "./serving_child.ts";
import type { PoolEvents } from "./worker_pool.ts";

export interface ChildEvents extends PoolEvents {
  /** The process ended while it was serving. The next `serve` starts another. */
  onDeath(cause: string): void;
}

/** The root parent's side of the serving process. What that process sends is not trusted. */
export class ChildHandle implements Serving {
  #child: { process: ChildProcess; exited: Promise<void> } | undefined;
  #awaited: PromiseWithResolvers<void> | undefined;
  #isServing = false;
  /** The process whose reload is under way. It gets one at a time. */
  #asker: ChildProcess | undefined;

  /** `relaysOutput` sends what the child prints to this process's standard error, wherever that leads by then. */
  constructor(
    readonly events: ChildEvents,
    readonly account: Account,
    readonly command: readonly string[],
    readonly relaysOutput = false,
  ) {}

  warmUp(workers: number, features: Feature[]): void {
    this.#child ??= this.#spawn(workers, features);
  }

  async serve(plan: Plan): Promise<void> {
    this.#child ??= this.#spawn();
    try {
      await this.#order({ kind: "serve", plan, account: this.account });
    } catch (error) {
      if (!this.#isServing) await this.kill();
      throw error;
    }
    this.#isServing = true;
  }

  async replaceFiles(files: FileEntry[]): Promise<void> {
    if (this.#child) await this.#order({ kind: "files", files });
  }

  async noteFailedReload(): Promise<void> {
    if (this.#child) await this.#order({ kind: "failed reload" }).catch(ignore);
  }

  /** Has a process that has given up root run the checks of a configuration's services. */
  async check(tree: ConfigTree): Promise<void> {
    this.#child ??= this.#spawn();
    await this.#order({ kind: "check", tree, account: this.account }).finally(() => this.kill());
  }

  async stop(cutsRequests: boolean, sharesSockets: boolean): Promise<void> {
    this.#isServing = false;
    if (this.#child) await this.#order({ kind: "stop", cutsRequests, sharesSockets }).catch(ignore);
    await this.kill();
  }

  async kill(): Promise<void> {
    this.#isServing = false;
    this.#child?.process.kill("SIGKILL");
    await this.#child?.exited;
  }

  #order(order: ChildOrder): Promise<void> {
    this.#awaited = Promise.withResolvers();
    this.#child?.process.send(order, ignore);
    return this.#awaited.promise;
  }

  #spawn(workers = 0, features: Feature[] = []): { process: ChildProcess; exited: Promise<void> } {
    const [program, ...args] = this.command;
    const output = this.relaysOutput ? "pipe" : "inherit";
    const denoDir = privateDenoDir();
    // In a session of its own it cannot type into root's terminal.
    const child = bequeath(
      inheritedSockets(),
      (env) =>
        spawn(program, [...args, SERVING_CHILD, String(workers), ...features], {
          stdio: ["ignore", output, output, "ipc"],
          env: { ...env, DENO_DIR: denoDir.path },
          detached: true,
        }),
    );
    for (const stream of [child.stdout, child.stderr]) {
      stream?.on("data", (bytes: Uint8Array) => this.events.onLog("/dev/stderr", toByteString(bytes)));
    }
    child.on("message", (report: ChildReport | null) => this.#hear(report));
    const ended = new Promise<string>((resolve) => {
      child.on("error", (error) => resolve(messageOf(error)));
      child.on("exit", (code, signal) => resolve(signal ? `it got ${signal}` : `it exited with code ${code}`));
    });
    return { process: child, exited: ended.finally(denoDir.remove).then((cause) => this.#bury(cause)) };
  }

  #hear(report: ChildReport | null): void {
    const text = (value: unknown): string => typeof value === "string" ? value : "";
    if (report?.kind === "log") this.events.onLog(text(report.path), text(report.lines));
    else if (report?.kind === "alert") this.events.alert(text(report.message));
    else if (report?.kind === "reload") this.#reloadFor(this.#child?.process);
    else if (report?.kind !== "done") return;
    else if (report.failure === undefined) this.#awaited?.resolve();
    else this.#awaited?.reject(new UserError(text(report.failure)));
  }

  async #reloadFor(child: ChildProcess | undefined): Promise<void> {
    if (!child || child === this.#asker) return;
    this.#asker = child;
    const answer: ReloadAnswer = { kind: "reloaded", failure: await this.events.reload() };
    if (this.#asker === child) this.#asker = undefined;
    if (child.connected) child.send(answer, ignore);
  }

  #bury(cause: string): void {
    this.#child = undefined;
    this.#awaited?.reject(new UserError(`the serving process ended: ${cause}`));
    if (this.#isServing) this.events.onDeath(cause);
    this.#isServing = false;
  }
}
