/** Everything that the admin listener answers. A worker loads this only if the configuration has that listener. */
import { Hono } from "hono";
import { encodeUtf8 } from "../common/bytes.ts";
import { stackOf } from "../common/errors.ts";
import { apiRoutes } from "./api/mod.ts";
import type { Admin, AdminContext, Routes } from "./context.ts";
import { dashboardRoutes } from "./dashboard/mod.ts";
import { ApiError } from "./errors.ts";
import { guard } from "./guard.ts";
import { healthRoutes } from "./health.ts";
import { hubRoutes } from "./hub/mod.ts";
import { prometheusRoutes } from "./metrics.ts";

function answerError(error: Error, c: AdminContext): Response {
  if (error instanceof ApiError) return c.json({ error: error.message, ...error.facts }, error.status);
  c.env.exchange.log("error", encodeUtf8(`the admin API failed: ${stackOf(error)}`));
  return c.json({ error: "the request failed; the error log says why" }, 500);
}

function answerNoRoute(app: Routes, c: AdminContext): Response {
  const allowed = ["GET", "POST", "PUT", "PATCH", "DELETE"].filter((method) =>
    app.router.match(method, c.req.path)[0].some(([[, route]]) => route.method === method)
  );
  if (allowed.length === 0) return c.json({ error: "there is no such route" }, 404);
  return c.json({ error: `this route takes ${allowed.join(" or ")}` }, 405, { Allow: allowed.join(", ") });
}

export function createAdminApp(admin: Admin): Routes {
  const app: Routes = new Hono();
  app.onError(answerError).notFound((c) => answerNoRoute(app, c));
  app.use(guard(admin.listener.settings));
  app.route("/", healthRoutes(admin));
  app.route("/", dashboardRoutes());
  app.use(async (_, next) => {
    if (admin.listener.phase === "starting") throw new ApiError(503, "bext is starting");
    await next();
  });
  app.route("/", prometheusRoutes(admin));
  app.route("/", hubRoutes(admin));
  app.route("/v1", apiRoutes(admin));
  return app;
}
