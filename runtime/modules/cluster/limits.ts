/** Rate limits of which some count over all nodes. */
import type { ClusterNode } from "../../cluster/node.ts";
import type { MaybePromise } from "../../common/async.ts";
import { type RateLimit, RateLimiter, type RateVerdict, verdictOf } from "../../limits/rate_limiter.ts";
import { servers } from "../../pipeline/core/servers.ts";
import type { Load } from "../../pipeline/load.ts";
import { cluster, clusterOf } from "./mod.ts";

type NamedLimit = RateLimit & { name: string };

export interface Limiter<L> {
  /** As `RateLimiter.admit`. It asks for each key once, and before it returns. */
  admit(keyOf: (limit: L) => string): MaybePromise<RateVerdict<L> | undefined>;
}

function strictest<L>(verdicts: readonly (RateVerdict<L> | undefined)[]): RateVerdict<L> | undefined {
  const longestFirst = verdicts.filter((verdict) => verdict !== undefined).sort((a, b) => b.waitMs - a.waitMs);
  return longestFirst.find(({ isRefused }) => isRefused) ?? longestFirst[0];
}

class ClusterLimiter<L extends NamedLimit> implements Limiter<L> {
  readonly #all: RateLimiter<L>;
  readonly #local: RateLimiter<L>;
  /** Counts this node's share, so that falling back gives nobody a fresh burst. */
  readonly #standby: RateLimiter<L>;

  constructor(readonly node: ClusterNode, readonly limits: readonly L[], readonly shared: readonly L[]) {
    this.#all = new RateLimiter(limits);
    this.#local = new RateLimiter(limits.filter((limit) => !shared.includes(limit)));
    this.#standby = new RateLimiter(shared);
  }

  admit(renderKey: (limit: L) => string): MaybePromise<RateVerdict<L> | undefined> {
    const keys = new Map(this.limits.map((limit) => [limit, renderKey(limit)]));
    const keyOf = (limit: L): string => keys.get(limit) ?? "";
    const asked = this.shared.filter((limit) => keyOf(limit) !== "");
    if (asked.length === 0) return this.#local.admit(keyOf);
    const rates = this.node.member?.rates;
    if (!rates?.isWorthAsking) return this.#fallBack(keyOf);
    const buckets = asked.map((limit) => (
      { zone: limit.name, key: keyOf(limit), intervalMs: 1000 * limit.seconds / limit.requests, burst: limit.burst }
    ));
    return rates.count(buckets).then((excesses) => {
      if (!excesses) return this.#fallBack(keyOf);
      const verdict = strictest(asked.map((limit, index) => verdictOf(limit, excesses[index])));
      if (verdict?.isRefused) return verdict;
      this.#standby.admit(keyOf);
      return strictest([verdict, this.#local.admit(keyOf)]);
    });
  }

  #fallBack(keyOf: (limit: L) => string): RateVerdict<L> | undefined {
    this.node.standing.add("limitFallbacks");
    return this.#all.admit(keyOf);
  }
}

/** A plain RateLimiter, unless `bext_cluster_limit_req` names one of the zones. */
export function rateLimiterFor<L extends NamedLimit>(load: Load, limits: readonly L[]): Limiter<L> {
  const node = clusterOf(load);
  const zones = load.main.settings(servers).http?.settings(cluster).sharedZones ?? [];
  const shared = limits.filter(({ name }) => zones.some((zone) => zone.name === name));
  return node && shared.length > 0 ? new ClusterLimiter(node, limits, shared) : new RateLimiter(limits);
}
