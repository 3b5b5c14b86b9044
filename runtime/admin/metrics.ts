import { Hono } from "hono";
import { EXPOSITION_TYPE, type Metrics, metricsOf } from "../modules/metrics/mod.ts";
import type { Load } from "../pipeline/load.ts";
import { requireCaller } from "./auth.ts";
import type { Admin, Routes } from "./context.ts";
import { ApiError } from "./errors.ts";

export function requireMetrics(load: Load): Metrics {
  const metrics = metricsOf(load);
  if (!metrics) throw new ApiError(404, "metrics are turned off in the configuration");
  return metrics;
}

/** Metrics name every site and backend, so by default only this machine gets them without a token. */
export function prometheusRoutes({ load, listener }: Admin): Routes {
  const { bext_admin_metrics: access, hosts } = listener.settings;
  const routes: Routes = new Hono();
  // A listener with a name is likely to be reached through a proxy.
  const isOpen = access === "open" || (access === "auto" && listener.isLocal && !hosts);
  if (!isOpen) routes.use("/metrics", requireCaller(listener));
  return routes.get(
    "/metrics",
    async (c) =>
      c.body(await requireMetrics(load).exposition() as Uint8Array<ArrayBuffer>, 200, {
        "Content-Type": EXPOSITION_TYPE,
      }),
  );
}
