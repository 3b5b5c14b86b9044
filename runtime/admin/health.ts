import { Hono } from "hono";
import { readinessChecks } from "../modules/admin/readiness.ts";
import { clusterOf } from "../modules/cluster/mod.ts";
import type { Admin, Routes } from "./context.ts";

/** Empty if this node should get traffic. */
export function reasonsNotReady({ listener, load }: Admin): string[] {
  if (listener.phase !== "serving") return [listener.phase];
  return load.shared(readinessChecks).flatMap((check) => check() ?? []);
}

export function healthRoutes(admin: Admin): Routes {
  const routes: Routes = new Hono();
  return routes
    .get("/healthz", (c) => c.json({ status: "ok" }))
    .get("/readyz", (c) => {
      const reasons = reasonsNotReady(admin);
      if (reasons.length > 0) return c.json({ status: "not ready", reasons }, 503);
      // Only shown: a Redis that is down must not take every node out of service.
      const cluster = clusterOf(admin.load)?.status();
      return c.json({ status: "ready", cluster: cluster && (cluster.isConnected ? "connected" : "cut off") });
    });
}
