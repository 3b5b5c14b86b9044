/** Serves the dashboard. Its files hold no data and need no token; all that it shows comes from /v1. */
import { Hono } from "hono";
import { onDemand } from "../../common/descriptor_room.ts";
import type { AdminContext, Routes } from "../context.ts";
import { ApiError } from "../errors.ts";

const loadAssets = onDemand(() => import("./assets.ts"));

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  // With no policy allowed, the browser refuses to turn any string into markup.
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join("; ");

async function send(c: AdminContext, name?: string): Promise<Response> {
  const { PAGE, readAsset } = await loadAssets();
  const asset = await readAsset(name ?? PAGE);
  if (!asset) throw new ApiError(404, "there is no such file");
  c.header("Content-Security-Policy", POLICY);
  c.header("Cross-Origin-Opener-Policy", "same-origin");
  return c.body(asset.text, 200, { "Content-Type": asset.type });
}

export function dashboardRoutes(): Routes {
  const routes: Routes = new Hono();
  return routes.get("/", (c) => send(c)).get("/assets/*", (c) => send(c, c.req.path.slice("/assets/".length)));
}
