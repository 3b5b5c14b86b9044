/**
 * Owns the configuration, the logs and the pid file, and tells a crew what to serve. Where root is to be given up, the
 * crew is in a child process, and this one stays root so that a reload can do all that a start can.
 */
import { decodeUtf8, encodeUtf8 } from "../common/bytes.ts";
import { requireRoomForCode } from "../common/descriptor_room.ts";
import { messageOf, UserError } from "../common/errors.ts";
import { secretHider, wholeEnvironment } from "../config/secret_text.ts";
import type { ConfigTree } from "../config/tree.ts";
import { featuresOf } from "../modules/features.ts";
import { processSettings, workerCountOf } from "../modules/process.ts";
import type { LogLevel } from "../pipeline/core/error_log.ts";
import type { SiteBinding } from "../pipeline/sites.ts";
import { type Account, servingAccount } from "./account.ts";
import { ChildHandle } from "./child_handle.ts";
import { Crew, type Serving } from "./crew.ts";
import { StandardStreams } from "./daemon.ts";
import { LOOK_EVERY_MS } from "./followed_files.ts";
import { inheritedSockets, keepInherited } from "./inherited_sockets.ts";
import { trimHeapSoon } from "./heap_trimming.ts";
import { LogFiles } from "./log_files.ts";
import type { Compiled } from "./plan.ts";
import { codeFor, type ServingCode } from "./readable_code.ts";
import { createTemporaryFolders, PidFile, removeSocketFiles } from "./run_files.ts";
import { ServiceManager } from "./service_manager.ts";
import type { PoolEvents } from "./worker_pool.ts";

const RELOAD_FAILED = "the reload failed, so the old configuration goes on serving";

export interface SupervisorOptions {
  /** Overrides the configuration. */
  workers?: number;
  /** Once it serves, it lets go of the terminal, and what is printed goes to the error log. */
  isDaemon?: boolean;
}

export class Supervisor {
  readonly #logs = new LogFiles();
  readonly #pidFile = new PidFile();
  readonly #manager = new ServiceManager((error) => this.log("alert", `cannot notify systemd: ${messageOf(error)}`));
  readonly #streams: StandardStreams | undefined;
  #serving: Serving | undefined;
  #code: ServingCode | undefined;
  #current: Compiled | undefined;
  #isStopping = false;
  /** Another server has the same sockets: a predecessor until the start has worked, or a successor. */
  #sharesSockets = inheritedSockets().length > 0;
  /** Starting, reloading and stopping take turns. */
  #lastTask: Promise<unknown> = Promise.resolve();

  constructor(readonly readConfig: () => ConfigTree | Promise<ConfigTree>, readonly options: SupervisorOptions = {}) {
    this.#streams = options.isDaemon ? new StandardStreams() : undefined;
  }

  /** Resolves, with what it listens on, once every worker is serving. `onWarning` hears those that no log shows. */
  start(onWarning?: (warning: string) => void): Promise<SiteBinding[]> {
    // A start that failed can be tried again.
    this.#isStopping = false;
    return this.#inTurn(async () => {
      const tree = await this.readConfig();
      let first: Compiled;
      try {
        const serving = this.#serving = await this.#newServing(servingAccount(tree));
        serving.warmUp(this.#workersFor(tree), featuresOf(tree));
        await this.#changeTo(first = await this.#compile(tree), serving);
        this.#writePidFile(first);
        this.#sharesSockets = false;
      } catch (error) {
        await this.#serving?.stop(true, this.#sharesSockets);
        await this.abandon();
        throw error;
      }
      const isShown = first.sites.errorLog.accepts("warn") && this.#mainLogPath() === "/dev/stderr";
      if (onWarning && !isShown) first.sites.load.warnings.forEach((warning) => onWarning(warning));
      this.#redirectOutput();
      this.#lookAtFilesSoon();
      this.#manager.ready();
      return first.plan.bindings;
    });
  }

  /**
   * Resolves to whether the new configuration is serving. If not, the old one still is, and the log says why.
   * So does `onFailure`, unless that log is the terminal.
   */
  async reload(onFailure?: (message: string) => void): Promise<boolean> {
    const failure = await this.#inTurn(() => this.#reload());
    this.#pidFile.touch();
    if (failure !== undefined && this.#mainLogPath() !== "/dev/stderr") onFailure?.(`${RELOAD_FAILED}: ${failure}`);
    return failure === undefined;
  }

  /** Fails a reload that is waiting for an app's code to load, so that the next one gets its turn. */
  giveUpReload(reason: string): void {
    if (this.#current) this.#serving?.giveUpLoading?.(reason);
  }

  reopenLogs(): void {
    if (this.#current) this.#reopen(this.#current);
  }

  /** Stops accepting, and resolves when the requests in progress are answered, or else cut off. */
  stop(cutsRequests = false): Promise<void> {
    this.#isStopping = true;
    this.#manager.stopping();
    this.giveUpReload("bext is stopping");
    return this.#inTurn(async () => {
      this.#sharesSockets ||= this.#pidFile.isReplaced();
      keepInherited([]);
      await this.#serving?.stop(cutsRequests, this.#sharesSockets);
      await this.abandon();
    });
  }

  /** Clears up for an exit, without waiting for any request. */
  async abandon(): Promise<void> {
    this.#isStopping = true;
    await this.#serving?.kill?.();
    const current = this.#sharesSockets ? undefined : this.#current;
    if (this.#serving && current?.account) removeSocketFiles(current.plan.bindings, current.account);
    this.#serving = undefined;
    this.#code?.remove();
    this.#pidFile.remove();
  }

  log(level: LogLevel, message: string): void {
    this.#current?.sites.errorLog.write(level, encodeUtf8(message));
  }

  #inTurn<T>(task: () => Promise<T>): Promise<T> {
    return this.#lastTask = this.#lastTask.then(task, task);
  }

  /** Resolves to why it failed, if it did, in words that the admin API may show. */
  async #reload(): Promise<string | undefined> {
    const [previous, serving] = [this.#current, this.#serving];
    if (!previous || !serving) return "bext is not serving";
    this.#manager.reloading();
    let tree: ConfigTree | undefined;
    try {
      const next = await this.#compile(tree = await this.readConfig());
      if (next.account?.uid !== previous.account?.uid || next.account?.gid !== previous.account?.gid) {
        throw new UserError('"user" has changed, which takes a restart');
      }
      // Before the change, so that no line of the new configuration goes to a file that has been moved away.
      this.#reopen(next);
      await this.#changeTo(next, serving);
    } catch (error) {
      this.reopenLogs();
      this.log("emerg", `${RELOAD_FAILED}: ${messageOf(error)}`);
      await serving.noteFailedReload();
      this.#manager.ready(`Serving the old configuration, since a reload failed: ${messageOf(error)}`);
      return secretHider(previous.sites.load.tree, tree ?? wholeEnvironment())(messageOf(error));
    } finally {
      // Retiring workers still write to the previous configuration's logs.
      this.#logs.keepOnly([...previous.logPaths, ...this.#current?.logPaths ?? []]);
    }
    this.#finishReload();
    this.#manager.ready();
  }

  /** The serving side may ask only if the configuration gives it an admin API. */
  #reloadOnRequest(): Promise<string | undefined> {
    if (this.#isStopping) return Promise.resolve("bext is stopping");
    return this.#inTurn(async () => {
      const hasApi = this.#current?.plan.bindings.some(({ isAdmin }) => isAdmin);
      return hasApi ? await this.#reload() : "there is no admin listener";
    });
  }

  #workersFor(tree: ConfigTree): number {
    return this.options.workers ?? workerCountOf(tree);
  }

  async #compile(tree: ConfigTree): Promise<Compiled> {
    requireRoomForCode();
    // Most of bext loads here, side by side with the first workers.
    const { compile } = await import("./plan.ts");
    return await compile(tree, this.#logs, this.#workersFor(tree));
  }

  async #newServing(account: Account | undefined): Promise<Serving> {
    const events: PoolEvents = {
      onLog: this.#logs.write,
      alert: (message) => this.log("alert", message),
      reload: () => this.#reloadOnRequest(),
    };
    if (!account) return new Crew(events);
    this.#code = await codeFor(account);
    const onDeath = (cause: string): void => void this.#inTurn(() => this.#revive(cause));
    return new ChildHandle({ ...events, onDeath }, account, this.#code.command, this.options.isDaemon);
  }

  async #changeTo(next: Compiled, serving: Serving): Promise<void> {
    createTemporaryFolders(next.sites.load.temporaryFolders, next.account);
    await serving.serve(next.plan);
    keepInherited(next.plan.bindings);
    this.#current = next;
    trimHeapSoon();
    for (const warning of next.sites.load.warnings) this.log("warn", warning);
  }

  #lookAtFilesSoon(): void {
    if (this.#isStopping) return;
    const look = (): Promise<void> =>
      this.#inTurn(() => this.#passOnChangedFiles())
        .catch((error) => this.log("alert", `changed files could not be passed on: ${messageOf(error)}`))
        .then(() => this.#lookAtFilesSoon());
    Deno.unrefTimer(setTimeout(look, LOOK_EVERY_MS));
  }

  async #passOnChangedFiles(): Promise<void> {
    if (!this.#current) return;
    const { plan, followed } = this.#current;
    const changed = followed.look((cause) => this.log("error", `${decodeUtf8(cause)}; the earlier files stay in use`));
    if (changed.length === 0) return;
    plan.files = [...new Map([...plan.files, ...changed])];
    await this.#serving?.replaceFiles(changed);
  }

  #finishReload(): void {
    try {
      if (this.#current) this.#writePidFile(this.#current);
    } catch (error) {
      this.log("alert", messageOf(error));
    }
    this.#redirectOutput();
    this.log("notice", "reloaded");
  }

  async #revive(cause: string): Promise<void> {
    if (this.#isStopping || !this.#current) return;
    this.log("alert", `the serving process died (${cause}); starting another`);
    try {
      await this.#serving?.serve(this.#current.plan);
    } catch (error) {
      this.log("emerg", `no new serving process could start, so bext exits: ${messageOf(error)}`);
      await this.abandon();
      Deno.exit(1);
    }
  }

  #writePidFile({ sites, account }: Compiled): void {
    this.#pidFile.moveTo(sites.load.main.settings(processSettings).pid, account);
  }

  #reopen({ logPaths, account }: Compiled): void {
    for (const failure of this.#logs.reopen(logPaths, account)) this.log("alert", failure);
    this.#redirectOutput();
  }

  /** The first error log of the main context. */
  #mainLogPath(): string {
    const load = this.#current?.sites.load;
    const path = load?.main.find("error_log")?.args[0] ?? "stderr";
    return !load || path === "stderr" ? "/dev/stderr" : load.filePath(path);
  }

  #redirectOutput(): void {
    if (!this.#current) return;
    this.#streams?.release(this.#logs.descriptorOf(this.#mainLogPath()), this.#current.logPaths.has("/dev/stdout"));
  }
}
