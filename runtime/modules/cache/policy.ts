/** What a block caches, and how: compiled from its directives, and open to presets. */
import type { MaybePromise } from "../../common/async.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Outcome } from "../../pipeline/module.ts";
import type { Scope } from "../../pipeline/scope.ts";
import { isTruthy, type Template } from "../../pipeline/template.ts";
import type { AnswerHead } from "../../upstream/answer_head.ts";
import type { PassSettings } from "../passing/directives.ts";
import type { CacheSettings } from "./directives.ts";
import { type Zone, zoneNamed, zonesOf } from "./zone.ts";

export type Family = "proxy" | "fastcgi" | "uwsgi" | "scgi";

export interface CachePolicy {
  /** All that `zoneOf` can give. Empty if the block has no cache. */
  zones: readonly Zone[];
  /** Throws InvalidValue. */
  zoneOf(exchange: Exchange): Zone | undefined;
  /** Undefined: the protocol's default. */
  keyOf: ((exchange: Exchange) => string) | undefined;
  /** The query under which purges by URL know the page. */
  queryOf(exchange: Exchange): string;
  /** Runs first, for every method. An outcome ends the request. */
  intercept?(exchange: Exchange, zone: Zone, key: string): MaybePromise<Outcome> | undefined;
  methods: ReadonlySet<string>;
  /** Whether the cache is not read. The answer may still be stored. */
  bypasses(exchange: Exchange): boolean;
  /** Whether the answer is not stored. */
  refuses(exchange: Exchange, head: AnswerHead): boolean;
  /** In milliseconds, for answers that state none. The first that matches counts. */
  lifetimes: ReadonlyMap<number | "any", number>;
  /** The upstream's headers that have no say, in lower case. */
  ignored: ReadonlySet<string>;
  /** In the words of `*_cache_use_stale`. */
  useStale: ReadonlySet<string>;
  lock: { ageMs: number; timeoutMs: number } | undefined;
  updatesInBackground: boolean;
  revalidates: boolean;
  minUses: number;
  maxRangeOffset: number;
}

/** Gives the policy for a block that has a `*_pass`: the one that it was given, or a changed copy. */
export type Preset = (policy: CachePolicy, scope: Scope, family: Family) => CachePolicy;

export function presetsOf(): Set<Preset> {
  return new Set();
}

function anyOf(conditions: Template[][] = []): (exchange: Exchange) => boolean {
  const all = conditions.flat();
  return (exchange) => {
    for (const condition of all) if (isTruthy(condition.render(exchange))) return true;
    return false;
  };
}

function zoneChoice({ cache }: CacheSettings, { load }: Scope): Pick<CachePolicy, "zones" | "zoneOf"> {
  const known = load.shared(zonesOf);
  if (cache && !cache.isConstant) {
    return { zones: [...known.values()], zoneOf: (exchange) => zoneNamed(known, cache.render(exchange)) };
  }
  const zone = cache && known.get(cache.source);
  return { zones: zone ? [zone] : [], zoneOf: () => zone };
}

function queryOf({ parent, args, request }: Exchange): string {
  return parent ? args : request.query;
}

/** Undefined if the block has no cache. */
export function policyOf(settings: PassSettings, scope: Scope, family: Family): CachePolicy | undefined {
  const presets = scope.load.shared(presetsOf);
  if (!settings.cache && presets.size === 0) return undefined;
  const lifetimes = new Map<number | "any", number>();
  for (const [status, ms] of settings.cacheLifetimes?.flat() ?? []) {
    if (!lifetimes.has(status) && !lifetimes.has("any")) lifetimes.set(status, ms);
  }
  const staleCauses = settings.staleCauses?.flat() ?? [];
  let policy: CachePolicy = {
    ...zoneChoice(settings, scope),
    keyOf: settings.cache_key?.render,
    queryOf,
    methods: new Set(["GET", "HEAD", ...settings.cacheMethods?.flat().map((method) => method.toUpperCase()) ?? []]),
    bypasses: anyOf(settings.cacheBypasses),
    refuses: anyOf(settings.cacheRefusals),
    lifetimes,
    ignored: new Set(settings.ignoredHeaders?.flat()),
    useStale: new Set(staleCauses.includes("off") ? [] : staleCauses),
    lock: settings.cache_lock ? { ageMs: settings.cache_lock_age, timeoutMs: settings.cache_lock_timeout } : undefined,
    updatesInBackground: settings.cache_background_update,
    revalidates: settings.cache_revalidate,
    minUses: settings.cache_min_uses,
    maxRangeOffset: settings.cache_max_range_offset ?? Infinity,
  };
  for (const preset of presets) policy = preset(policy, scope, family);
  return policy.zones.length > 0 ? policy : undefined;
}
