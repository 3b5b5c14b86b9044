import { Hono } from "hono";
import { z } from "zod";
import { decodeUtf8, encodeUtf8 } from "../../common/bytes.ts";
import { InvalidValue } from "../../config/tree.ts";
import { groupsOf } from "../../modules/upstream/mod.ts";
import { memberAddress } from "../../modules/upstream/servers.ts";
import type { Load } from "../../pipeline/load.ts";
import { type Balancing, MAX_RING_WEIGHT, METHODS, STRATEGIES, type Strategy } from "../../upstream/balancers.ts";
import { DEFAULT_SETTINGS, defaultMember } from "../../upstream/member.ts";
import type { MemberReport } from "../../upstream/membership.ts";
import type { SharedGroup } from "../../upstream/shared_group.ts";
import { audit } from "../audit.ts";
import { requireWriter } from "../auth.ts";
import { jsonBody } from "../body.ts";
import type { Admin, AdminContext, Routes } from "../context.ts";
import { ApiError } from "../errors.ts";

const STRATEGY_NAMES = Object.keys(STRATEGIES) as Strategy[];
const OTHER_METHODS = new Map([
  [METHODS.keyHash, "hash"],
  [METHODS.consistentHash, "consistent_hash"],
  [METHODS.betterOfTwo, "random_two"],
]);
const BACKEND = "/upstreams/:name/backends/:address{.+}";

const amount = z.int().min(0).max(2 ** 31 - 1);
const NEW_BACKEND = z.strictObject({
  address: z.string().regex(/^[^\s\p{Cc}@]+$/u, "expected host:port or unix:/path"),
  weight: z.int().min(1).max(1_000_000).default(DEFAULT_SETTINGS.weight),
  maxFails: amount.default(DEFAULT_SETTINGS.maxFails),
  failTimeoutMs: amount.default(DEFAULT_SETTINGS.failTimeout),
  maxConnections: amount.default(DEFAULT_SETTINGS.maxConnections),
  isBackup: z.boolean().default(false),
});
const DRAIN = z.strictObject({ isDraining: z.boolean() });
const STRATEGY = z.strictObject({ strategy: z.enum(STRATEGY_NAMES).nullable() });

export interface UpstreamEntry {
  name: string;
  strategy: string;
  configuredStrategy: string;
  backends: MemberReport[];
}

function nameOf({ method }: Balancing): string {
  return STRATEGY_NAMES.find((name) => STRATEGIES[name].method === method) ?? OTHER_METHODS.get(method) ?? "other";
}

function describe({ name, control, options }: SharedGroup): UpstreamEntry {
  const backends = control.list().map((member) => ({ ...member, address: decodeUtf8(member.address) }));
  const configuredStrategy = nameOf(options.balancing ?? STRATEGIES.round_robin);
  const strategy = options.membership?.strategy ?? configuredStrategy;
  return { name: decodeUtf8(name), strategy, configuredStrategy, backends };
}

export function listUpstreams(load: Load): UpstreamEntry[] {
  return [...load.shared(groupsOf).values()].map(describe);
}

function refusingWith<T>(status: 400 | 409, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw error instanceof InvalidValue ? new ApiError(status, decodeUtf8(error.message)) : error;
  }
}

function add(group: SharedGroup, { address, failTimeoutMs, ...settings }: z.output<typeof NEW_BACKEND>): void {
  const where = refusingWith(400, () => memberAddress(encodeUtf8(address)));
  const weight = group.control.list().reduce((total, member) => total + member.weight, settings.weight);
  if (group.options.balancing?.method === METHODS.consistentHash && weight > MAX_RING_WEIGHT) {
    throw new ApiError(409, `the weights of a consistent hash may add up to ${MAX_RING_WEIGHT}`);
  }
  const member = defaultMember(where, { ...DEFAULT_SETTINGS, ...settings, failTimeout: failTimeoutMs });
  refusingWith(409, () => group.control.add(member));
}

function addressIn(c: AdminContext): string {
  return refusingWith(400, () => memberAddress(encodeUtf8(c.req.param("address") ?? ""))).name;
}

function noSuchBackend(address: string): ApiError {
  return new ApiError(404, `${decodeUtf8(address)} is not a backend of this upstream`);
}

export function upstreamRoutes({ load }: Admin): Routes {
  const groupOf = (c: AdminContext): SharedGroup => {
    const name = c.req.param("name") ?? "";
    const group = load.shared(groupsOf).get(encodeUtf8(name).toLowerCase());
    if (!group) throw new ApiError(404, `there is no upstream "${name}"`);
    return group;
  };
  const changed = (c: AdminContext, group: SharedGroup, what: string): UpstreamEntry => {
    audit(c, `${what} upstream "${decodeUtf8(group.name)}"`);
    return describe(group);
  };
  const routes: Routes = new Hono();
  return routes
    .get("/upstreams", (c) => c.json({ upstreams: listUpstreams(load) }))
    .get("/upstreams/:name", (c) => c.json(describe(groupOf(c))))
    .post("/upstreams/:name/backends", requireWriter, async (c) => {
      const [group, backend] = [groupOf(c), await jsonBody(c, NEW_BACKEND)];
      add(group, backend);
      return c.json(changed(c, group, `added ${backend.address} to`), 201);
    })
    .patch(BACKEND, requireWriter, async (c) => {
      const [group, address, { isDraining }] = [groupOf(c), addressIn(c), await jsonBody(c, DRAIN)];
      if (!group.control.drain(address, isDraining)) throw noSuchBackend(address);
      if (!isDraining && group.control.list().some((member) => member.address === address && member.isDraining)) {
        throw new ApiError(409, "the configuration drains this backend; change it there, and reload");
      }
      return c.json(changed(c, group, `${isDraining ? "drained" : "restored"} ${decodeUtf8(address)} in`));
    })
    .delete(BACKEND, requireWriter, (c) => {
      const [group, address] = [groupOf(c), addressIn(c)];
      if (!group.control.remove(address)) throw noSuchBackend(address);
      return c.json(changed(c, group, `removed ${decodeUtf8(address)} from`));
    })
    .put("/upstreams/:name/strategy", requireWriter, async (c) => {
      const [group, { strategy }] = [groupOf(c), await jsonBody(c, STRATEGY)];
      group.control.useStrategy(strategy ?? undefined);
      return c.json(changed(c, group, `chose ${strategy ?? "the configured strategy"} for`));
    });
}
