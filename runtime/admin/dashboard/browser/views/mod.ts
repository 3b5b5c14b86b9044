import type { Context, View } from "../view.ts";
import { cacheView } from "./cache.ts";
import { explainView } from "./explain.ts";
import { fleetView } from "./fleet.ts";
import { overview } from "./overview.ts";
import { sitesView } from "./sites.ts";
import { systemView } from "./system.ts";
import { upstreamsView } from "./upstreams.ts";

/** In the order of their tabs. */
export const VIEWS: ((context: Context) => View)[] = [
  overview,
  sitesView,
  fleetView,
  upstreamsView,
  cacheView,
  explainView,
  systemView,
];
