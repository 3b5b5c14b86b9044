import { Hono } from "hono";
import { z } from "zod";
import type { Store } from "../../cache/store.ts";
import { decodeUtf8 } from "../../common/bytes.ts";
import { UserError } from "../../common/errors.ts";
import { purgesOf, sitesFor } from "../../modules/cache/purge_choice.ts";
import { type Cache, purgeSites, type Site, siteOf, type SitePurge, sitesOf } from "../../modules/cache/site.ts";
import { zonesOf } from "../../modules/cache/zone.ts";
import { metricsOf } from "../../modules/metrics/mod.ts";
import type { Load } from "../../pipeline/load.ts";
import { audit } from "../audit.ts";
import { requireWriter } from "../auth.ts";
import { jsonBody } from "../body.ts";
import type { Admin, Routes } from "../context.ts";
import { ApiError } from "../errors.ts";
import { findSite, mountsOf } from "../facts.ts";

const list = (most: number) => z.array(z.string().min(1).max(4096)).min(1).max(most).optional();
const PURGE = z.strictObject({
  tags: list(1000),
  urls: list(100),
  prefixes: list(20),
  all: z.literal(true).optional(),
  sites: list(1000),
}).refine(
  ({ tags, urls, prefixes, all = false }) => all !== Boolean(tags ?? urls ?? prefixes),
  'give either "all": true, or some of "tags", "urls" and "prefixes"',
);

export interface CacheEntry {
  kind: "zone" | "app";
  /** The zone's, or the app's folder. */
  name: string;
  sites: string[];
  /** On disk. Purged and expired pages count until they are cleared away. */
  pages: number;
  bytes: number;
  maxBytes: number | null;
}

export function listCaches(load: Load): CacheEntry[] {
  const uses = sitesOf(load).flatMap((site) => [...site.zones, ...site.apps].map((cache) => ({ cache, site })));
  const users = Map.groupBy(uses, ({ cache }) => cache);
  const describe = (cache: Cache, kind: CacheEntry["kind"], name: string, { disk }: Store): CacheEntry => ({
    kind,
    name,
    sites: users.get(cache)?.map(({ site }) => decodeUtf8(site.name)) ?? [],
    ...disk.attempt((database) => database.size) ?? { pages: 0, bytes: 0 },
    maxBytes: disk.limits.diskBytes < Number.MAX_SAFE_INTEGER ? disk.limits.diskBytes : null,
  });
  return [
    ...load.shared(zonesOf).values().map((zone) => describe(zone, "zone", decodeUtf8(zone.name), zone.store)),
    ...mountsOf(load).flatMap((mount) => {
      const { store, options } = mount.app;
      return store ? describe(mount, "app", options.dir, store) : [];
    }),
  ];
}

function sitesToPurge(admin: Admin, wanted: string[] | undefined): Site[] {
  const named = wanted?.flatMap((site) => findSite(admin, site).servers.map(siteOf));
  const sites = [...new Set(named ?? sitesOf(admin.load))].filter(({ hasCaches }) => hasCaches);
  if (sites.length > 0) return sites;
  throw new ApiError(409, `${wanted?.join(", ") ?? "this configuration"} has no cache to purge`);
}

function purgesIn({ tags, urls, prefixes, all }: z.output<typeof PURGE>): SitePurge[] {
  try {
    return all ? [{ all }] : purgesOf({ tags, urls, prefixes });
  } catch (error) {
    throw error instanceof UserError ? new ApiError(400, error.message) : error;
  }
}

export function cacheRoutes(admin: Admin): Routes {
  const routes: Routes = new Hono();
  return routes
    .get("/cache", (c) => {
      const { cacheHits: hits, cacheLookups: lookups, cache: results } = metricsOf(admin.load)?.summary().totals ?? {};
      return c.json({ caches: listCaches(admin.load), hits, lookups, results });
    })
    .post("/cache/purge", requireWriter, async (c) => {
      const request = await jsonBody(c, PURGE);
      const sites = sitesToPurge(admin, request.sites);
      const steps = purgesIn(request).map((purge) => ({ purge, sites: sitesFor(purge, sites) }));
      audit(c, `purged ${JSON.stringify(request)}`);
      for (const { purge, sites } of steps) await purgeSites(sites, purge);
      const names = steps.flatMap(({ sites }) => sites.map(({ name }) => decodeUtf8(name)));
      return c.json({ purged: true, sites: [...new Set(names)] });
    });
}
