import { Hono } from "hono";
import { audit } from "../audit.ts";
import { requireWriter } from "../auth.ts";
import type { Admin, Routes } from "../context.ts";
import { ApiError } from "../errors.ts";

export function reloadRoutes(admin: Admin): Routes {
  const routes: Routes = new Hono();
  return routes.post("/reload", requireWriter, async (c) => {
    audit(c, "asked for a reload");
    const failure = await admin.reload();
    if (failure === undefined) return c.json({ reloaded: true });
    const facts = { reloaded: false, problems: failure.split("\n") };
    throw new ApiError(422, "the reload failed, so the old configuration goes on serving", facts);
  });
}
