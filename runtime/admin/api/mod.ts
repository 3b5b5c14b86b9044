import { Hono } from "hono";
import { requireCaller } from "../auth.ts";
import type { Admin, Routes } from "../context.ts";
import { requireMetrics } from "../metrics.ts";
import { cacheRoutes } from "./cache.ts";
import { explainRoutes } from "./explain.ts";
import { reloadRoutes } from "./reload.ts";
import { scheduleRoutes } from "./schedules.ts";
import { siteRoutes } from "./sites.ts";
import { statusRoutes } from "./status.ts";
import { trafficRoutes } from "./traffic.ts";
import { upstreamRoutes } from "./upstreams.ts";

const PARTS = [
  statusRoutes,
  trafficRoutes,
  siteRoutes,
  reloadRoutes,
  upstreamRoutes,
  cacheRoutes,
  scheduleRoutes,
  explainRoutes,
];

/** What is under /v1. All of it needs a token, and a route that changes something starts with `requireWriter`. */
export function apiRoutes(admin: Admin): Routes {
  const api: Routes = new Hono();
  api.use(requireCaller(admin.listener));
  for (const routesOf of PARTS) api.route("/", routesOf(admin));
  return api.get("/metrics", (c) => c.json(requireMetrics(admin.load).snapshot()));
}
