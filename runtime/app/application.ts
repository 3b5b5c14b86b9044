/** Loads a file-routed app and registers it on Hono. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { Hono } from "hono";
import { EVERYTHING } from "../cache/invalidations.ts";
import type { StoredPage } from "../cache/page.ts";
import { isFresh, PageCache } from "../cache/page_cache.ts";
import { Store, type StoreOptions } from "../cache/store.ts";
import { withStored } from "../cache/stored.ts";
import { messageOf, UserError } from "../common/errors.ts";
import type { PhpOptions, PhpTask } from "../php/engine.ts";
import { Events } from "../services/events/mod.ts";
import { Schedules } from "../services/schedules/mod.ts";
import type { ScheduleOptions, Task } from "../services/schedules/types.ts";
import type { ServedApp } from "../services/served_app.ts";
import { anonymousContext, warnOfPersonalReads } from "./anonymous.ts";
import { loadApiRoute } from "./api_module.ts";
import { watchBodyParsing } from "./bad_input.ts";
import { type AppServices, currentApp, loadedApps } from "./bext.ts";
import { serveCached, withCacheStatus } from "./cached_page.ts";
import { ErrorAnswers } from "./error_answers.ts";
import { decodeLeniently, FileRouter, paramsOf } from "./file_router.ts";
import { fingerprint } from "./fingerprint.ts";
import { useOwnPackages } from "./imports/hooks.ts";
import { byMethod, type MethodHandlers, METHODS, type RouteHandler } from "./methods.ts";
import { addMiddleware } from "./middleware.ts";
import { loadLayout, loadPage, type PageModule } from "./page_module.ts";
import type { PhpRoutes } from "./php_routes.ts";
import { type AppFiles, findAppFiles, isPhp, phpFilesOf, type RouteFile } from "./route_files.ts";
import { RouteTable, splitPath } from "./route_table.ts";
import type { Layout } from "./types.ts";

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
  readonly #warnings = new Set<string>();
  readonly #warn = (message: string): void => this.options.report("warn", message);

  private constructor(readonly options: AppOptions) {
    this.#errors = new ErrorAnswers(
      options.isDev ? options.dir : undefined,
      (message) => options.report("error", message),
    );
    const served: ServedApp = {
      dir: options.dir,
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
    const segments = splitPath(path);
    const route = this.routes.match(segments);
    if (route?.kind !== "api" || !isPhp(route.file)) return undefined;
    return { kind: "api", file: route.file, params: paramsOf(route, segments), isHead: false };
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

    const layouts = new Map<string, Layout>();
    const php = this.php = await this.#startPhp(files);
    for (const [name, file] of files.layouts) {
      layouts.set(
        name,
        await this.#tolerate(php && isPhp(file) ? php.loadLayout(file) : loadLayout(file), (fail) => fail),
      );
    }
    const pageAt = (file: string): Promise<PageModule> =>
      this.#tolerate(
        php && isPhp(file) ? php.loadPage(file, layouts) : loadPage(file, layouts),
        (fail) => ({ lifetimeMs: 0, tagsOf: fail, render: fail }),
      );
    const apiAt = (file: string): Promise<MethodHandlers> =>
      this.#tolerate(
        php && isPhp(file) ? php.loadApiRoute(file) : loadApiRoute(file),
        (fail) => Object.fromEntries(METHODS.map((method) => [method, fail])),
      );
    for (const [status, file] of files.errorPages) this.#errors.pages.set(status, await pageAt(file));
    const handlers = await Promise.all(
      files.routes.map(async (route) =>
        route.kind === "api" ? await apiAt(route.file) : { GET: this.#pageHandler(route, await pageAt(route.file)) }
      ),
    );
    files.routes.forEach((route, index) => {
      router.bind(route, () => hono.all(route.pattern, byMethod(handlers[index], this.#errors.notAllowed)));
    });

    const { fetch } = hono;
    hono.fetch = (...args) => currentApp.run(this, fetch, ...args);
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
    if (this.store) return await this.store.invalidate(cacheTags);
    // Data that is edited under `bext dev` must not come back from the cache at the next `bext serve`.
    const { cache } = this.options;
    if (cache) await withStored({ ...cache, warn: this.#warn }, (store) => store.invalidate(cacheTags));
  }

  #pageHandler(route: RouteFile, page: PageModule): RouteHandler {
    const personal: RouteHandler = async (c) => withCacheStatus(c, await page.render(c), "BYPASS");
    const shared = this.#sharedPageHandler(route, page);
    if (!page.policyOf) return page.lifetimeMs === 0 ? personal : shared;
    // Such a page may say that it is never cached when it is first asked to render for everyone.
    return async (c) => {
      const response = page.lifetimeMs === 0 ? undefined : await shared(c);
      return response && page.lifetimeMs !== 0 ? response : await personal(c);
    };
  }

  #sharedPageHandler(route: RouteFile, page: PageModule): RouteHandler {
    const cache = this.#cache;
    if (cache) return (c) => serveCached(c, page, cache, this.#errors, this.options.timeoutMs);
    // Without a cache the page is still rendered anonymously, so that it looks as it will in production.
    return async (c) => {
      const anonymous = anonymousContext(c, this.#errors.notFound);
      warnOfPersonalReads(anonymous, c, (what) => this.#warnOfRead(route, what));
      return withCacheStatus(c, await page.render(anonymous, true), "BYPASS");
    };
  }

  #warnOfRead({ file }: RouteFile, what: string): void {
    const message = `${file} reads ${what}, but a cached page is rendered for an anonymous visitor; ` +
      'add "export const revalidate = 0" if it needs that';
    if (!this.#warnings.has(message)) this.options.report("warn", message);
    this.#warnings.add(message);
  }

  /** In development a file that cannot be loaded costs only the requests that need it: those get its error. */
  #tolerate<T>(loading: Promise<T>, standIn: (fail: () => never) => T): Promise<T> {
    return loading.catch((error) => {
      if (!this.options.isDev) throw error;
      this.options.report("error", messageOf(error));
      return standIn(() => {
        throw error;
      });
    });
  }

  #serveLoadError(error: unknown): this {
    this.options.report("error", messageOf(error));
    this.hono.all("*", (c) => this.#errors.failure(error, c));
    return this;
  }
}
