import { decodeUtf8 } from "../../common/bytes.ts";
import { flag, invalid, within } from "../../config/values.ts";
import { Reply } from "../../http/reply.ts";
import { EXPOSITION_TYPE } from "../../metrics/text_format.ts";
import { namesOf, servers } from "../../pipeline/core/servers.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Load } from "../../pipeline/load.ts";
import { between, defineModule, HTTP_OR_SERVER, type Module, one, type Outcome } from "../../pipeline/module.ts";
import type { Server } from "../../pipeline/phases.ts";
import type { Scope } from "../../pipeline/scope.ts";
import { Metrics } from "./metrics.ts";
import { OTHER } from "./named_rows.ts";

export { EXPOSITION_TYPE, type Metrics };

function usageOf(): { isWanted: boolean; metrics?: Metrics } {
  return { isWanted: false };
}

/** For whatever shows the metrics, while its directive is read. It makes `bext_metrics on` the default. */
export function wantMetrics(load: Load): void {
  load.shared(usageOf).isWanted = true;
}

/** Undefined if they are off. */
export function metricsOf(load: Load): Metrics | undefined {
  return load.shared(usageOf).metrics;
}

/** A server's label. Servers with the same one are counted together. */
export function siteNameOf(server: Scope): string {
  return decodeUtf8(server.settings(metrics).bext_metrics_site ?? namesOf(server)[0].text.replace(/^\./, "")) || "_";
}

function attachMeters(load: Load, built: readonly Server[]): void {
  const usage = load.shared(usageOf);
  const { http } = load.main.settings(servers);
  const isOn = (scope: Scope): boolean => scope.settings(metrics).bext_metrics ?? usage.isWanted;
  const metered = built.filter(({ location }) => isOn(location.scope));
  if (!http || (metered.length === 0 && !isOn(http))) return;
  const { bext_metrics_max_names: limit } = http.settings(metrics);
  const all = usage.metrics = new Metrics(load, limit);
  for (const server of metered) server.meter = all.meterFor(siteNameOf(server.location.scope), server.location.scope);
  if (!all.isOverLimit) return;
  load.warn(
    http.find("bext_metrics_max_names") ?? http.directive,
    `metrics name only ${limit} sites and ${limit} upstreams, and count the rest as "${OTHER}"; ` +
      'raise "bext_metrics_max_names" to see them all',
  );
}

async function metricsPage({ method, location }: Exchange): Promise<Outcome> {
  if (method !== "GET" && method !== "HEAD") return 405;
  const text = await metricsOf(location.scope.load)?.exposition();
  if (text === undefined) return 404;
  const reply = new Reply(200, text);
  reply.adopt("Content-Type", EXPOSITION_TYPE);
  return reply;
}

const DIRECTIVES = {
  bext_metrics: { contexts: HTTP_OR_SERVER, args: one(flag) },
  bext_metrics_site: { contexts: ["server"], args: one((name) => name || invalid(name, "a name")) },
  bext_metrics_max_names: { contexts: ["http"], args: one(within(1, 100_000)), default: "1000" },
  bext_metrics_page: {
    contexts: ["location"],
    args: between(0, 0, (_, { load }) => (wantMetrics(load), true)),
    inherit: "into if",
  },
} as const;

/** Counts traffic, for Prometheus and the admin API. */
export const metrics: Module<typeof DIRECTIVES> = defineModule({
  name: "metrics",
  directives: DIRECTIVES,
  complete: attachMeters,
  content: ({ bext_metrics_page }) => bext_metrics_page && metricsPage,
});
