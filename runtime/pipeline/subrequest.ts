import type { MaybePromise } from "../common/async.ts";
import { flag, size } from "../config/values.ts";
import type { Reply } from "../http/reply.ts";
import { HttpError } from "../http/status.ts";
import { Exchange } from "./exchange.ts";
import { ANY_BLOCK, defineModule, one } from "./module.ts";

const MAX_DEPTH = 51;

export const subrequests = defineModule({
  name: "subrequests",
  directives: {
    log_subrequest: {
      contexts: ANY_BLOCK,
      args: one(flag),
      default: "off",
      approximated: "The line is written when the subrequest's head is ready, so it counts no bytes.",
    },
    subrequest_output_buffer_size: { contexts: ANY_BLOCK, args: one(size), default: "4k" },
  },
});

export interface Subrequest {
  exchange: Exchange;
  /** Null if it ended as `return 444` does. The caller reads or drops its body. */
  reply: MaybePromise<Reply | null>;
}

function depthOf({ parent }: Exchange): number {
  return parent ? depthOf(parent) + 1 : 0;
}

function logged(exchange: Exchange, reply: Reply | null): Reply | null {
  const { scope, loggers } = exchange.location;
  if (!exchange.trace && scope.settings(subrequests).log_subrequest) { for (const log of loggers) log(exchange); }
  return reply;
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
  const reply = exchange.respond();
  return {
    exchange,
    reply: reply instanceof Promise ? reply.then((ready) => logged(exchange, ready)) : logged(exchange, reply),
  };
}
