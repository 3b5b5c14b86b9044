import { oneOf } from "../../config/values.ts";
import { escapePath } from "../../http/uri.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { probe } from "../../pipeline/files.ts";
import { ANY_BLOCK, defineModule, one } from "../../pipeline/module.ts";

function removeSlash(exchange: Exchange): number | undefined {
  const { uri, method, location, parent, errorStatus, request: { path, query } } = exchange;
  if (!path.endsWith("/") || !uri.endsWith("/") || parent || errorStatus !== 0) return;
  const bare = path.split("/").filter(Boolean).join("/");
  if (bare === "" || (method !== "GET" && method !== "HEAD")) return;
  if (probe(location.root.fileOf(exchange), exchange)?.kind !== "directory") return;
  return exchange.redirect(301, `/${escapePath(bare)}${query && `?${query}`}`);
}

/** Whether a folder's address ends in a slash: always, as in nginx, never, or as the client likes. */
export const trailingSlash = defineModule({
  name: "trailing slash",
  directives: {
    bext_trailing_slash: { contexts: ANY_BLOCK, args: one(oneOf("add", "remove", "ignore")), default: "add" },
  },
  beforeContent: ({ bext_trailing_slash: mode }) => mode === "remove" && removeSlash,
});

/** Answers a request that names a folder without the slash. */
export function enterFolder(exchange: Exchange): number | undefined {
  const { uri, args, location } = exchange;
  if (location.scope.settings(trailingSlash).bext_trailing_slash !== "add") {
    return exchange.redirectInternally(`${uri}/`, args);
  }
  return exchange.redirect(301, `${escapePath(uri)}/${args && `?${args}`}`);
}
