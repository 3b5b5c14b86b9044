/** What the hub's operator does with an admin token. */
import { Hono } from "hono";
import { z } from "zod";
import { audit } from "../audit.ts";
import { requireCaller, requireWriter } from "../auth.ts";
import { jsonBody } from "../body.ts";
import type { AdminContext, Routes } from "../context.ts";
import type { Hub } from "./hub.ts";
import { ensureMachine, issueKey, removeMachine, renameMachine, requireMachine, revokeKey } from "./machines.ts";
import { overviewOf } from "./overview.ts";
import { CLIENT, MACHINE_NAME, MACHINE_QUERY } from "./protocol.ts";
import { assignClient, removeSite } from "./sites.ts";

const NEW_KEY = z.strictObject({ machine: MACHINE_QUERY.shape.machine.unwrap() });
const NEW_NAME = z.strictObject({ name: MACHINE_NAME });
const NEW_CLIENT = z.strictObject({ client: z.string().trim().pipe(CLIENT).nullable() });

const SITE = "/sites/:number{[0-9]{1,15}}";

function done(c: AdminContext, event: string): Response {
  audit(c, event);
  return c.json({ done: event });
}

export function operatorRoutes(hub: Hub): Routes {
  const routes: Routes = new Hono();
  return routes
    .use(requireCaller(hub.admin.listener))
    .get("/", (c) => c.json(overviewOf(hub)))
    .post("/keys", requireWriter, async (c) => {
      const wanted = await jsonBody(c, NEW_KEY);
      const issued = hub.write((file) => {
        const machine = ensureMachine(file, wanted.machine);
        return { ...issueKey(file, machine), machine: { id: machine.id, name: machine.name } };
      });
      audit(c, `issued the fleet key ${issued.id} for "${issued.machine.name}"`);
      return c.json(issued, 201);
    })
    .delete("/keys/:id", requireWriter, (c) => {
      hub.write((file) => revokeKey(file, c.req.param("id")));
      return done(c, `revoked the fleet key ${c.req.param("id")}`);
    })
    .patch("/machines/:machine", requireWriter, async (c) => {
      const { name } = await jsonBody(c, NEW_NAME);
      hub.write((file) => renameMachine(file, requireMachine(file, c.req.param("machine")), name));
      return done(c, `renamed the machine "${c.req.param("machine")}" to "${name}"`);
    })
    .delete("/machines/:machine", requireWriter, (c) => {
      hub.write((file) => removeMachine(file, requireMachine(file, c.req.param("machine"))));
      return done(c, `removed the machine "${c.req.param("machine")}" from the fleet`);
    })
    .patch(SITE, requireWriter, async (c) => {
      const { client } = await jsonBody(c, NEW_CLIENT);
      hub.write((file) => assignClient(file, Number(c.req.param("number")), client));
      return done(c, `assigned the fleet's site ${c.req.param("number")} to the client ${JSON.stringify(client)}`);
    })
    .delete(SITE, requireWriter, (c) => {
      hub.write((file) => removeSite(file, Number(c.req.param("number"))));
      return done(c, `removed the fleet's site ${c.req.param("number")}`);
    });
}
