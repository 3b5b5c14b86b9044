import { refuseFile } from "../pipeline/core/paths.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import { examine, examineIfPresent } from "../pipeline/files.ts";
import { ANY_BLOCK, defineModule, many, type Outcome } from "../pipeline/module.ts";
import { type Template, template } from "../pipeline/template.ts";

function findIndex(names: readonly Template[], exchange: Exchange): Outcome {
  const { uri, method, args, location: { root } } = exchange;
  if (!uri.endsWith("/") || (method !== "GET" && method !== "HEAD" && method !== "POST")) return;
  const folder = root.fileOf(exchange);
  for (const candidate of names) {
    const name = candidate.render(exchange);
    if (name[0] === "/") return exchange.redirectInternally(name, args);
    const file = examineIfPresent(folder + name, exchange);
    if (file && "cause" in file) return refuseFile(exchange, folder + name, file);
    if (file) return exchange.redirectInternally(uri + name, args);
    const directory = examine(folder, exchange);
    if ("cause" in directory) return refuseFile(exchange, folder + name, directory);
  }
}

/** Sends a request for a directory on to its index file, which may be in another location. */
export const index = defineModule({
  name: "index",
  directives: { index: { contexts: ANY_BLOCK, args: many(template), collect: "names", default: "index.html" } },
  content: (settings) => {
    const names = settings.names.flat();
    return (exchange) => findIndex(names, exchange);
  },
});
