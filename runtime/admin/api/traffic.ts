/** The metrics in the two small forms that the dashboard asks for often. */
import { Hono } from "hono";
import { z } from "zod";
import type { Interval } from "../../metrics/recent.ts";
import type { Snapshot } from "../../metrics/snapshot.ts";
import { validated } from "../body.ts";
import type { Admin, Routes } from "../context.ts";
import { requireMetrics } from "../metrics.ts";

const QUERY = z.strictObject({ since: z.coerce.number().min(0).default(0) });

export interface RecentAnswer {
  time: number;
  intervals: Interval[];
}

export interface SiteTotals {
  name: string;
  requests: number;
  serverErrors: number;
}

/** Since the start. */
export interface Totals extends Pick<Snapshot, "process" | "upstreams"> {
  sites: SiteTotals[];
}

function totalsOf({ process, upstreams, sites }: Snapshot): Totals {
  const brief = sites.map(({ name, requests, classes }) => ({ name, requests, serverErrors: classes["5xx"] }));
  return { process, upstreams, sites: brief };
}

export function trafficRoutes({ load }: Admin): Routes {
  const routes: Routes = new Hono();
  return routes
    .get("/traffic", (c) => {
      const intervals = requireMetrics(load).recent.since(validated(c.req.query(), QUERY).since);
      return c.json<RecentAnswer>({ time: Date.now(), intervals });
    })
    .get("/traffic/totals", (c) => c.json(totalsOf(requireMetrics(load).snapshot())));
}
