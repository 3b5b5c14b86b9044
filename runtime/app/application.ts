/** Loads a file-routed app and registers it on Hono. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { Hono } from "hono";
import { EVERYTHING } from "../cache/invalidations.ts";
import type { StoredPage } from "../cache/page.ts";
import { isFresh, PageCache } from "../cache/page_cache.ts";
import { Store, type StoreOptions } from "../cache/store.ts";
import { withStored } from "../cache/stored.ts";
import type { AppCluster } from "../cluster/types.ts";
import { messageOf, UserError } from "../common/errors.ts";
import { activityOf, ownPulse } from "../common/pulse.ts";
import type { PhpOptions, PhpTask } from "../php/engine.ts";
import { Events } from "../services/events/mod.ts";
import { Schedules } from "../services/schedules/mod.ts";
import type { ScheduleOptions, Task } from "../services/schedules/types.ts";
import type { ServedApp } from "../services/served_app.ts";
import { watchBodyParsing } from "./bad_input.ts";
import { type AppServices, currentApp, loadedApps } from "./bext.ts";
import { ErrorAnswers } from "./error_answers.ts";
import { decodeLeniently, FileRouter, paramsOf } from "./file_router.ts";
import { fingerprint } from "./fingerprint.ts";
import { loadRoutes, useOwnPackages } from "./imports/hooks.ts";
import { byMethod } from "./methods.ts";
import { addMiddleware } from "./middleware.ts";
import { pageHandler } from "./page_handler.ts";
import type { PhpRoutes } from "./php_routes.ts";
import { type AppFiles, findAppFiles, isPhp, phpFilesOf } from "./route_files.ts";
import { RouteModules } from "./route_modules.ts";
import { RouteTable, splitPath } from "./route_table.ts";

export interface AppOptions {
  /** The folder that holds app/. */
  dir: string;
  /** Caches nothing, shows errors to the visitor, and warns of reads that a cached page cannot make. */
  isDev: boolean;
  timeoutMs: number;
  /** Undefined: leave the cache alone. */
  cache: Omit<StoreOptions, "code" | "warn"> | undefined;
  /** Clears what else is cached for the sites that mount the app. */
  invalidateSite?(cacheTags: readonly string[]): Promise<void>;
  /** Without it, events stay in this thread, and schedules are checked but neither stored nor run. */
  services?: { eventMemory: SharedArrayBuffer; schedulesPath: string };
  /** Undefined on a single machine. */
  cluster?: AppCluster;
  /** Undefined: the defaults. */
  php?: PhpOptions;
  report(level: "error" | "warn", message: string): void;
}

export class Application implements AppServices {
  hono: Hono = new Hono();
  routes: RouteTable = new RouteTable([]);
  readonly events: Events;
  readonly schedules: Schedules;
  /** Undefined if the app has no PHP files. */
  php: PhpRoutes | undefined;
  #cache: PageCache<Response> | undefined;
  #hasMiddleware = false;
  readonly #errors: ErrorAnswers;
  readonly #warn = (message: string): void => this.options.report("warn", message);

  private constructor(readonly options: AppOptions) {
    this.#errors = new ErrorAnswers(
      options.isDev ? options.dir : undefined,
      (message) => options.report("error", message),
    );
    const served: ServedApp = {
      dir: options.dir,
      cluster: options.cluster,
      fetch: (request, env) => this.hono.fetch(request, env),
      hasRoute: (target) =>
        target[0] === "/" && this.routes.match(splitPath(target.split("?")[0]).map(decodeLeniently)) !== undefined,
      enter: (work) => currentApp.run(this, work),
      clearCache: () => this.#invalidateOwn([EVERYTHING]),
      collectCacheGarbage: async () => await this.#cache?.store.collectGarbage(),
      report: options.report,
    };
    this.events = new Events(served, options.services?.eventMemory);
    this.schedules = new Schedules(served, options.services?.schedulesPath);
  }

  /** Rejects with a UserError that names the file at fault. In development it serves that error instead. */
  static async load(options: AppOptions): Promise<Application> {
    const app = new Application(options);
    loadedApps.add(app);
    try {
      await currentApp.run(app, () => app.#load());
    } catch (error) {
      if (options.isDev) return app.#serveLoadError(error);
      await app.close();
      throw error;
    }
    return app;
  }

  /** The page that `url` would get, if that is known without running any of the app's code. */
  freshPage(url: string): StoredPage | undefined {
    const page = this.#hasMiddleware ? undefined : this.#cache?.store.peek(url);
    return page && isFresh(page) ? page : undefined;
  }

  /** The task for a decoded path, if a PHP API route serves it and none of the app's TypeScript comes first. */
  directPhpTask(path: string): PhpTask | undefined {
    if (this.#hasMiddleware || this.options.isDev || path.endsWith("/")) return undefined;
    const match = this.routes.find(path);
    if (match?.route.kind !== "api" || !isPhp(match.route.file)) return undefined;
    return { kind: "api", file: match.route.file, params: paramsOf(match), isHead: false };
  }

  /** Undefined if it caches nothing. */
  get store(): Store | undefined {
    return this.#cache?.store;
  }

  async invalidate(cacheTags: readonly string[]): Promise<void> {
    await Promise.all([this.#invalidateOwn(cacheTags), this.options.invalidateSite?.(cacheTags)]);
  }

  publish(topic: string, data: unknown): Promise<void> {
    return this.events.publish(topic, data);
  }

  schedule(name: string, cron: string, task: Task, options?: ScheduleOptions): Promise<void> {
    return this.schedules.set({ name, cron, task, timezone: options?.timezone });
  }

  unschedule(name: string): Promise<void> {
    return this.schedules.remove(name);
  }

  async close(): Promise<void> {
    loadedApps.delete(this);
    this.events.close();
    this.schedules.close();
    this.#cache?.store.close();
    await this.php?.close();
  }

  async #load(): Promise<void> {
    const { dir, cache, isDev } = this.options;
    if (!existsSync(join(dir, "app"))) throw new UserError(`${dir} has no app/ folder`);
    await useOwnPackages(dir);
    const files = findAppFiles(join(dir, "app"));
    const table = new RouteTable(files.routes);
    if (cache && !isDev) {
      const store = new Store({
        ...cache,
        code: fingerprint(dir, this.options.php?.workerScript).hash,
        warn: this.#warn,
      });
      await store.open();
      this.#cache = new PageCache(store);
    }

    const router = new FileRouter<never>(table);
    const hono = new Hono({ router }).notFound(this.#errors.notFound).onError(this.#errors.onError);
    hono.on(["POST", "PUT", "PATCH", "DELETE"], "*", watchBodyParsing);
    if (files.middleware) await addMiddleware(hono, files.middleware);
    this.#hasMiddleware = files.middleware !== undefined;

    this.php = await this.#startPhp(files);
    const modules = new RouteModules(this.php, this.options);
    for (const [name, file] of files.layouts) await modules.addLayout(name, file);
    for (const [status, file] of files.errorPages) this.#errors.pages.set(status, await modules.page(file));
    const surroundings = { cache: this.#cache, errors: this.#errors, options: this.options };
    const handlers = await loadRoutes(
      files.routes,
      async ({ kind, file }) =>
        kind === "api" ? await modules.api(file) : { GET: pageHandler(file, await modules.page(file), surroundings) },
    );
    files.routes.forEach((route, index) => {
      const handler = byMethod(handlers[index], this.#errors.notAllowed);
      const activity = activityOf(`the last route that it entered was ${route.file}`);
      router.bind(route, () => hono.all(route.pattern, (c) => (ownPulse.note(activity), handler(c))));
    });

    const { fetch } = hono;
    hono.fetch = (request, env, context) => currentApp.run(this, fetch, request, env, context);
    this.routes = table;
    await this.events.addRoute(hono);
    await this.schedules.finishLoading();
    this.hono = hono;
  }

  /** An app with no PHP loads nothing of it. */
  async #startPhp(files: AppFiles): Promise<PhpRoutes | undefined> {
    if (phpFilesOf(files).length === 0) return undefined;
    return await (await import("./php_routes.ts")).PhpRoutes.start(files, this.options, this);
  }

  async #invalidateOwn(cacheTags: readonly string[]): Promise<void> {
    await Promise.all([this.#invalidateHere(cacheTags), this.options.cluster?.invalidate(cacheTags)]);
  }

  async #invalidateHere(cacheTags: readonly string[]): Promise<void> {
    if (this.store) return await this.store.invalidate(cacheTags);
    // Data that is edited under `bext dev` must not come back from the cache at the next `bext serve`.
    const { cache } = this.options;
    if (cache) await withStored({ ...cache, warn: this.#warn }, (store) => store.invalidate(cacheTags));
  }

  #serveLoadError(error: unknown): this {
    this.options.report("error", messageOf(error));
    this.hono.all("*", (c) => this.#errors.failure(error, c));
    return this;
  }
}
