import { existsSync } from "node:fs";
import { join } from "node:path";
import type { Application, AppOptions } from "../../app/application.ts";
import { EVERYTHING } from "../../cache/invalidations.ts";
import { CACHE_MEMORY_BYTES } from "../../cache/memory.ts";
import type { Store } from "../../cache/store.ts";
import { withStored } from "../../cache/stored.ts";
import type { MaybePromise } from "../../common/async.ts";
import { decodeUtf8, encodeUtf8 } from "../../common/bytes.ts";
import { hash32 } from "../../common/hash.ts";
import type { Reply } from "../../http/reply.ts";
import { errorLogOf } from "../../pipeline/core/error_log.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Service } from "../../pipeline/load.ts";
import type { Scope } from "../../pipeline/scope.ts";
import { EVENT_MEMORY_BYTES } from "../../services/events/memory.ts";
import { type Cache, purgeSites, type Site } from "../cache/site.ts";
import { clusterOf } from "../cluster/mod.ts";
import { namesOfApp } from "../cluster/targets.ts";
import { DIRECT_METHODS, serveDirectly } from "../php/direct_api.ts";
import { phpOptionsOf } from "../php/mod.ts";
import { dispatch } from "./dispatch.ts";
import type { AppSettings } from "./mod.ts";
import { replyFromPage } from "./reply.ts";
import { urlOf } from "./request.ts";

/** Hono and SQLite are loaded only where there is an app. */
async function loadApplication(options: AppOptions): Promise<Application> {
  const { Application } = await import("../../app/application.ts");
  return await Application.load(options);
}

/** Root makes the state folder for the serving user, who should not be able to write to the app's own. */
function askForStateFolder(dir: string, { load, directive }: Scope): void {
  const folder = join(dir, ".bext");
  const givesUpRoot = Deno.uid() === 0 && load.main.find("user")?.args[0] !== "root";
  if (givesUpRoot && existsSync(dir) && !existsSync(folder)) load.temporaryFolders.set(folder, directive);
}

/** An app as the pipeline sees it. */
export class Mount implements Service, Cache {
  readonly importsUserCode = true;
  readonly #options: AppOptions;
  readonly #sites = new Set<Site>();
  #app!: Application;

  constructor(dir: string, scope: Scope, settings: AppSettings) {
    const errorLog = errorLogOf(scope);
    // Apps may share a cache folder that was set for all of them.
    const stateFile = (name: string): string =>
      settings.bext_cache_dir
        ? join(settings.bext_cache_dir, `${name}-${hash32(dir).toString(16)}.sqlite`)
        : join(dir, ".bext", `${name}.sqlite`);
    const path = stateFile("cache");
    if (!settings.bext_cache_dir) askForStateFolder(dir, scope);
    const node = clusterOf(scope.load);
    this.#options = {
      dir,
      isDev: settings.bext_app_dev,
      timeoutMs: settings.bext_app_timeout,
      cache: {
        path,
        memory: scope.load.host.sharedMemory(`cache ${path}`, CACHE_MEMORY_BYTES),
        memoryBytes: settings.bext_cache_memory,
        diskBytes: settings.bext_cache_disk,
        trust: node?.addTrust(path),
      },
      invalidateSite: (zoneTags) => purgeSites([...this.#sites], { zoneTags }),
      cluster: node?.addApp({
        names: () => namesOfApp(dir, scope.load),
        path,
        purge: (what) => this.withStore((store) => store.invalidate("all" in what ? [EVERYTHING] : what.cacheTags)),
        deliver: (topic, json) => this.#app.events.deliver(topic, json),
        reset: () => this.#app.events.reset(),
        adoptSchedule: (name, schedule) => this.#app.schedules.adopt(name, schedule),
      }),
      services: {
        eventMemory: scope.load.host.sharedMemory(`events ${dir}`, EVENT_MEMORY_BYTES),
        schedulesPath: stateFile("schedules"),
      },
      php: phpOptionsOf(scope),
      report: (level, message) => errorLog.write(level, encodeUtf8(message)),
    };
    scope.load.services.push(this);
  }

  /** Once it has started. */
  get app(): Application {
    return this.#app;
  }

  async start(): Promise<void> {
    this.#app = await loadApplication(this.#options);
  }

  begin(): void {
    this.#app.schedules.begin();
    this.#app.php?.boot();
  }

  drain(): Promise<void> {
    return this.#app.schedules.drain();
  }

  stop(): Promise<void> {
    return this.#app.close();
  }

  async check(): Promise<void> {
    const app = await loadApplication({
      ...this.#options,
      isDev: false,
      cache: undefined,
      services: undefined,
      invalidateSite: undefined,
      cluster: undefined,
    });
    try {
      await app.php?.check();
    } finally {
      await app.close();
    }
  }

  joinSite(site: Site): void {
    this.#sites.add(site);
    site.apps.add(this);
  }

  async withStore<T>(work: (store: Store) => Promise<T>): Promise<T | undefined> {
    const { cache, report } = this.#options;
    if (this.#app?.store) return await work(this.#app.store);
    return cache && await withStored({ ...cache, warn: (message) => report("warn", message) }, work);
  }

  hasRoute(path: string): boolean {
    return this.#app.routes.find(path) !== undefined || this.#app.events.serves(path);
  }

  serve(exchange: Exchange): MaybePromise<Reply | number> {
    const url = urlOf(exchange);
    const path = decodeUtf8(exchange.uri);
    const mayBeCached = (exchange.method === "GET" || exchange.method === "HEAD") &&
      this.#app.routes.find(path)?.route.kind !== "api";
    const page = mayBeCached && this.#app.freshPage(url);
    if (page) {
      exchange.meter?.countAppPage("HIT");
      return replyFromPage(page);
    }
    const { php } = this.#app;
    const task = php && DIRECT_METHODS.has(exchange.method) && this.#app.directPhpTask(path);
    return task
      ? serveDirectly(php, task, exchange, url)
      : dispatch(this.#app.hono, exchange, url, this.#options.timeoutMs);
  }
}
