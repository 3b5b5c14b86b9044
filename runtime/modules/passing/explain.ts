import { InvalidValue } from "../../config/tree.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Outcome } from "../../pipeline/module.ts";
import type { Trace } from "../../pipeline/trace.ts";
import type { CachedPass } from "../cache/cached_pass.ts";
import { groupsOf } from "../upstream/mod.ts";
import type { Protocol } from "./pass.ts";

export interface Description {
  /** Where it is not the protocol's own. */
  scheme?: string;
  server: string;
  uri?: string;
  details?: Record<string, string>;
}

/** Tells `bext explain` where a request would go, without a lookup or a connection. */
export function explain(exchange: Exchange, trace: Trace, protocol: Protocol, cache?: CachedPass): Outcome {
  try {
    const { scheme = protocol.scheme, server, uri = "", details } = protocol.describe(exchange);
    const servers = exchange.location.scope.load.shared(groupsOf).get(server.toLowerCase())?.addresses.join(", ");
    const separator = uri && server.startsWith("unix:") ? ":" : "";
    return trace.stop("upstream", `${scheme}://${server}${separator}${uri}`, {
      ...servers && { servers },
      ...details,
      ...cache?.describe(exchange),
    });
  } catch (error) {
    if (error instanceof InvalidValue) return exchange.fail(500, `cannot pass the request: ${error.message}`);
    throw error;
  }
}
