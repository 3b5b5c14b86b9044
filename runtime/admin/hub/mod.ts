/** The fleet's hub: other machines report their sites to this admin listener. */
import { Hono } from "hono";
import type { Admin, Routes } from "../context.ts";
import { ApiError } from "../errors.ts";
import { Hub } from "./hub.ts";
import { machineRoutes } from "./machine_routes.ts";
import { operatorRoutes } from "./operator_routes.ts";
import { MACHINE_PATH } from "./protocol.ts";

const OPERATOR_PATH = "/v1/fleet";

export function hubRoutes(admin: Admin): Routes {
  const routes: Routes = new Hono();
  const { hubFolder } = admin.listener;
  if (hubFolder === undefined) {
    return routes.use(`${MACHINE_PATH}/*`, () => {
      throw new ApiError(404, 'this bext is not a hub; give it "bext_admin_hub on;", or "hub = true" under [admin]');
    });
  }
  const hub = new Hub(admin, hubFolder);
  return routes.route(MACHINE_PATH, machineRoutes(hub)).route(OPERATOR_PATH, operatorRoutes(hub));
}
