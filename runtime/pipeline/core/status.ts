import { fromByteString } from "../../common/bytes.ts";
import { Counters, Gauges } from "../../common/shared_counts.ts";
import { ConnectionCounts } from "../../http/connection_counts.ts";
import { Reply } from "../../http/reply.ts";
import type { Exchange } from "../exchange.ts";
import type { Load } from "../load.ts";
import { between, defineModule, type Getter, type Outcome } from "../module.ts";

/** Connections are counted only if the configuration shows the counts somewhere. */
function usageOf(): { hasStatusPage: boolean } {
  return { hasStatusPage: false };
}

function createCounts({ host }: Load): ConnectionCounts {
  const totals = host.sharedMemory("connection totals", Counters.bytesFor(ConnectionCounts.COUNTERS));
  return new ConnectionCounts(
    new Counters(totals),
    new Gauges("connections", host.sharedMemory("connections", Gauges.BYTES)),
  );
}

function countsOf({ location }: Exchange): ConnectionCounts {
  return location.scope.load.shared(createCounts);
}

function statusPage(exchange: Exchange): Outcome {
  if (exchange.method !== "GET" && exchange.method !== "HEAD") return 405;
  const counts = countsOf(exchange);
  const lines = [
    `Active connections: ${counts.active} `,
    "server accepts handled requests",
    ` ${counts.total("accepted")} ${counts.total("accepted")} ${counts.total("requests")} `,
    `Reading: ${counts.get("reading")} Writing: ${counts.get("writing")} Waiting: ${counts.get("waiting")} `,
  ];
  const reply = new Reply(200, fromByteString(`${lines.join("\n")}\n`));
  reply.type = "text/plain";
  return reply;
}

const VARIABLES: Record<string, Getter> = {
  connections_active: (exchange) => String(countsOf(exchange).active),
  connections_reading: (exchange) => String(countsOf(exchange).get("reading")),
  connections_writing: (exchange) => String(countsOf(exchange).get("writing")),
  connections_waiting: (exchange) => String(countsOf(exchange).get("waiting")),
};

export const stubStatus = defineModule({
  name: "stub status",
  directives: {
    stub_status: {
      contexts: ["server", "location"],
      args: between(0, 1, (_, { load }) => load.shared(usageOf).hasStatusPage = true),
      inherit: "into if",
    },
  },
  variables: VARIABLES,
  content: ({ stub_status }) => stub_status && statusPage,
});

export function countsIfShown(load: Load): ConnectionCounts | undefined {
  const isShown = load.shared(usageOf).hasStatusPage ||
    Object.keys(VARIABLES).some((name) => load.variables.isReferenced(name));
  return isShown ? load.shared(createCounts) : undefined;
}
