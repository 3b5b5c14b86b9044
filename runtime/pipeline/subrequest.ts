import type { MaybePromise } from "../common/async.ts";
import type { Reply } from "../http/reply.ts";
import { HttpError } from "../http/status.ts";
import { Exchange } from "./exchange.ts";

const MAX_DEPTH = 50;

export interface Subrequest {
  exchange: Exchange;
  /** Null if it ended as `return 444` does. The caller reads or drops its body. */
  reply: MaybePromise<Reply | null>;
}

function depthOf({ parent }: Exchange): number {
  return parent ? depthOf(parent) + 1 : 0;
}

/** Runs a GET for another URI of the same server. It shares its parent's headers and variables, but not its body. */
export function subrequest(parent: Exchange, uri: string, args: string): Subrequest {
  if (depthOf(parent) === MAX_DEPTH) throw new HttpError(500, `subrequests cycle while processing "${uri}"`);
  const exchange = new Exchange(parent.request, parent.server, parent);
  exchange.method = "GET";
  exchange.uri = uri;
  exchange.args = args;
  exchange.clientAddress = parent.clientAddress;
  exchange.clientPort = parent.clientPort;
  exchange.assigned = parent.assigned ??= new Map();
  exchange.isInternal = exchange.ignoresBody = true;
  exchange.nextStep = parent.server.stepAfterArrival;
  exchange.forgetFileStates();
  return { exchange, reply: exchange.respond() };
}
