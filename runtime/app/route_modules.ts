/** Loads an app's pages, layouts and API routes, in either language. */
import { messageOf } from "../common/errors.ts";
import { loadApiRoute } from "./api_module.ts";
import type { AppOptions } from "./application.ts";
import { type MethodHandlers, METHODS } from "./methods.ts";
import { loadLayout, loadPage, type PageModule } from "./page_module.ts";
import type { PhpRoutes } from "./php_routes.ts";
import { isPhp } from "./route_files.ts";
import type { Layout } from "./types.ts";

export class RouteModules {
  readonly #layouts = new Map<string, Layout>();

  constructor(readonly php: PhpRoutes | undefined, readonly options: AppOptions) {}

  /** Layouts come before the pages that name them. */
  async addLayout(name: string, file: string): Promise<void> {
    const loading = this.php && isPhp(file) ? this.php.loadLayout(file) : loadLayout(file);
    this.#layouts.set(name, await this.#tolerate(loading, (fail) => fail));
  }

  page(file: string): Promise<PageModule> {
    const loading = this.php && isPhp(file) ? this.php.loadPage(file, this.#layouts) : loadPage(file, this.#layouts);
    return this.#tolerate(loading, (fail) => ({ lifetimeMs: 0, tagsOf: fail, render: fail }));
  }

  api(file: string): Promise<MethodHandlers> {
    const loading = this.php && isPhp(file) ? this.php.loadApiRoute(file) : loadApiRoute(file);
    return this.#tolerate(loading, (fail) => Object.fromEntries(METHODS.map((method) => [method, fail])));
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
}
