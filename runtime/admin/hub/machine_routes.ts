/** What a machine calls. Its key is known only here, so it opens nothing else on the listener. */
import { Hono } from "hono";
import { audit } from "../audit.ts";
import { requireCaller, requireWriter } from "../auth.ts";
import { jsonBody, validated } from "../body.ts";
import { findCaller } from "../callers.ts";
import type { AdminContext, Caller, Routes } from "../context.ts";
import { ApiError } from "../errors.ts";
import type { Transaction } from "./database.ts";
import type { Hub } from "./hub.ts";
import { addMachine, ensureMachine, findMachine, hashOf, type Machine, machineOfKey } from "./machines.ts";
import { noteSyncBy, requireMachine, unlessHub } from "./machines.ts";
import { CHANGES, KEY_PREFIX, LIMITS, MACHINE_QUERY, type MachineState, PROTOCOL_VERSION } from "./protocol.ts";
import { applyChanges, sitesOf } from "./sites.ts";

interface MachineCaller extends Caller {
  keyHash?: string;
}

async function identify(hub: Hub, token: string): Promise<MachineCaller | undefined> {
  const keyHash = hashOf(token);
  const machine = token.startsWith(KEY_PREFIX) && hub.read((file) => machineOfKey(file, keyHash));
  if (machine) return { name: `machine "${machine.name}"`, isReadOnly: false, keyHash };
  return await findCaller(hub.admin.listener, token);
}

function callerOf(c: AdminContext): MachineCaller {
  return c.get("caller");
}

/** The one that a key is for, or that an admin token names. */
function knownMachine(c: AdminContext, file: Transaction): Machine | undefined {
  const { machine: named, id } = validated(c.req.query(), MACHINE_QUERY);
  const { keyHash } = callerOf(c);
  if (keyHash === undefined) {
    const machine = findMachine(file, named ?? id ?? "");
    return machine && unlessHub(machine);
  }
  // Looked up again, since it may have been revoked while the body arrived.
  const own = machineOfKey(file, keyHash);
  if (!own) throw new ApiError(401, "the token is not valid");
  if (named === undefined || findMachine(file, named)?.id === own.id) return own;
  throw new ApiError(403, `this key is for the machine "${own.name}" alone`);
}

function newMachine(c: AdminContext, file: Transaction): Machine {
  const { machine, id, hostname } = validated(c.req.query(), MACHINE_QUERY);
  if (machine) return ensureMachine(file, machine);
  if (id && hostname) return addMachine(file, hostname, id);
  throw new ApiError(400, "an admin token must name the machine, as ?machine=NAME");
}

function stateOf(c: AdminContext, file: Transaction, machine: Machine | undefined): MachineState {
  const { keyHash, isReadOnly } = callerOf(c);
  return {
    version: PROTOCOL_VERSION,
    access: keyHash ? "machine" : isReadOnly ? "read_only" : "admin",
    machine: machine ?? null,
    sites: machine ? sitesOf(file, machine) : [],
  };
}

export function machineRoutes(hub: Hub): Routes {
  const routes: Routes = new Hono();
  return routes
    .use(requireCaller(hub.admin.listener, (token) => identify(hub, token)))
    .get("/machine", (c) => c.json(hub.read((file) => stateOf(c, file, knownMachine(c, file)))))
    .post("/sync", requireWriter, async (c) => {
      const changes = await jsonBody(c, CHANGES, LIMITS.uploadBytes);
      const { keyHash } = callerOf(c);
      const state = hub.write((file) => {
        const machine = knownMachine(c, file) ?? newMachine(c, file);
        applyChanges(file, machine, changes);
        if (keyHash) noteSyncBy(file, keyHash);
        return stateOf(c, file, requireMachine(file, machine.id));
      });
      const { sites, stale, remove } = changes;
      audit(
        c,
        `synced "${state.machine?.name}": ${sites.length} sent, ${stale.length} stale, ${remove.length} removed`,
      );
      return c.json(state);
    });
}
