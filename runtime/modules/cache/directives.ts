/** The cache's directives, which each `*_pass` module has under its own prefix. */
import { InvalidValue } from "../../config/tree.ts";
import { count, duration, flag, invalid, oneOf, size, splitOption, within } from "../../config/values.ts";
import { ANY_BLOCK, between, type DirectiveTable, many, one, type Place } from "../../pipeline/module.ts";
import type { Settings } from "../../pipeline/module.ts";
import { type Template, template } from "../../pipeline/template.ts";
import { declareZone, type Zone, type ZoneLimits, zoneReferencesOf } from "./zone.ts";

/** nginx's figure: a megabyte of `keys_zone` holds about 8,000 keys. */
const BYTES_A_KEY = 128;
const MIN_KEYS_ZONE = 8192;
const MIN_MEMORY = 64 * 1024;
const DEFAULT_STATUSES = ["200", "301", "302"];

/** Options that concern nginx's own files and processes. They are only checked. */
const IDLE_OPTIONS = new Map<string, (value: string) => unknown>([
  ["levels", (value) => /^[12](:[12]){0,2}$/.test(value) || invalid(value, 'levels such as "1:2"')],
  ["use_temp_path", flag],
  ["purger", flag],
  ...["loader", "manager", "purger"].flatMap((process): [string, (value: string) => number][] => [
    [`${process}_files`, count],
    [`${process}_sleep`, duration],
    [`${process}_threshold`, duration],
  ]),
]);

function atLeast(min: number, value: string): number {
  return size(value) >= min ? size(value) : invalid(value, `a size of at least ${min / 1024}k`);
}

function readPath([path, ...options]: string[], place: Place): Zone {
  const limits: Partial<ZoneLimits> = {};
  let name: string | undefined;
  for (const option of options) {
    const [key, value] = splitOption(option);
    const check = IDLE_OPTIONS.get(key);
    if (check) check(value);
    else if (key === "inactive") limits.inactiveMs = duration(value);
    else if (key === "max_size") limits.diskBytes = size(value);
    else if (key === "min_free") limits.minFreeBytes = size(value);
    else if (key === "bext_memory") limits.memoryBytes = atLeast(MIN_MEMORY, value);
    else if (key === "keys_zone") {
      const [, zone, bytes] = /^([^:]+):(.+)$/.exec(value) ?? invalid(option, '"keys_zone=name:size"');
      name = zone;
      limits.maxPages = Math.floor(atLeast(MIN_KEYS_ZONE, bytes) / BYTES_A_KEY);
    } else invalid(option, 'an option such as "keys_zone=", "max_size=", "inactive=" or "min_free="');
  }
  if (!name) throw new InvalidValue(`"${place.directive.name}" needs a name; add keys_zone=name:10m`);
  return declareZone(place, { name, folder: place.load.filePath(path), ...limits });
}

export type Lifetime = [status: number | "any", ms: number];

function readValid(args: string[]): Lifetime[] {
  const ms = duration(args[args.length - 1]);
  const statuses = args.length > 1 ? args.slice(0, -1) : DEFAULT_STATUSES;
  return statuses.map((status) => [status === "any" ? status : within(100, 599)(status), ms]);
}

function readZoneName(source: string, place: Place): Template {
  const name = template(source, place);
  if (name.isConstant) place.load.shared(zoneReferencesOf).set(place.directive, source);
  return name;
}

const staleCause = oneOf(
  ...["error", "timeout", "invalid_header", "updating", "off"],
  ...["http_500", "http_502", "http_503", "http_504", "http_403", "http_404", "http_429"],
);

export const CACHE_DIRECTIVES = {
  cache_path: {
    contexts: ["http"],
    args: between(2, Infinity, readPath),
    collect: "cachePaths",
    approximated: "Pages go in the subfolder `bext`, in bext's format. Options about nginx's files have no effect.",
  },
  cache: { contexts: ANY_BLOCK, args: one(readZoneName) },
  cache_key: { contexts: ANY_BLOCK, args: one(template) },
  cache_valid: { contexts: ANY_BLOCK, args: between(1, Infinity, readValid), collect: "cacheLifetimes" },
  cache_methods: { contexts: ANY_BLOCK, args: many(oneOf("get", "head", "post")), collect: "cacheMethods" },
  cache_min_uses: { contexts: ANY_BLOCK, args: one(count), default: "1" },
  cache_max_range_offset: { contexts: ANY_BLOCK, args: one(size) },
  cache_bypass: { contexts: ANY_BLOCK, args: many(template), collect: "cacheBypasses" },
  no_cache: { contexts: ANY_BLOCK, args: many(template), collect: "cacheRefusals" },
  cache_use_stale: { contexts: ANY_BLOCK, args: many(staleCause), collect: "staleCauses" },
  cache_background_update: { contexts: ANY_BLOCK, args: one(flag), default: "off" },
  cache_revalidate: { contexts: ANY_BLOCK, args: one(flag), default: "off" },
  cache_lock: { contexts: ANY_BLOCK, args: one(flag), default: "off" },
  cache_lock_age: { contexts: ANY_BLOCK, args: one(duration), default: "5s" },
  cache_lock_timeout: { contexts: ANY_BLOCK, args: one(duration), default: "5s" },
} as const satisfies DirectiveTable;

export type CacheSettings = Settings<typeof CACHE_DIRECTIVES>;
