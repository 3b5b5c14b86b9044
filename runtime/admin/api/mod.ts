import { Hono } from "hono";
import { requireCaller } from "../auth.ts";
import type { Admin, Routes } from "../context.ts";
import { reloadRoutes } from "./reload.ts";

/** What is under /v1. All of it needs a token. */
export function apiRoutes(admin: Admin): Routes {
  const api: Routes = new Hono();
  api.use(requireCaller(admin.listener));
  api.route("/", reloadRoutes(admin));
  return api;
}
