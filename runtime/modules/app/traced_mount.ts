import { join } from "node:path";
import { findAppFiles } from "../../app/route_files.ts";
import { RouteTable, splitPath } from "../../app/route_table.ts";
import { decodeUtf8, encodeUtf8 } from "../../common/bytes.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Outcome } from "../../pipeline/module.ts";
import type { Trace } from "../../pipeline/trace.ts";

/** An app as `bext explain` sees it: the names of its files, and none of their code. */
export class TracedMount {
  readonly #files: ReturnType<typeof findAppFiles>;
  readonly #routes: RouteTable;

  constructor(dir: string, readonly trace: Trace) {
    this.#files = findAppFiles(join(dir, "app"));
    this.#routes = new RouteTable(this.#files.routes);
  }

  hasRoute(path: string): boolean {
    return this.#routes.match(splitPath(path)) !== undefined;
  }

  serve({ uri }: Exchange): Outcome {
    const { middleware, errorPages } = this.#files;
    const route = this.#routes.match(splitPath(decodeUtf8(uri)));
    return this.trace.stop("route", encodeUtf8(route?.file ?? errorPages.get("404") ?? "the app's 404 answer"), {
      route: encodeUtf8(route?.pattern ?? "none"),
      ...middleware && { middleware: encodeUtf8(middleware) },
    });
  }
}
