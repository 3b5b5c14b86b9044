/** A `*_cache_path`: one store of upstream answers. */
import { join, resolve } from "node:path";
import { Demand, DEMAND_BYTES } from "../../cache/demand.ts";
import { EVERYTHING } from "../../cache/invalidations.ts";
import { CACHE_MEMORY_BYTES } from "../../cache/memory.ts";
import type { Store, StoreOptions } from "../../cache/store.ts";
import { withStored } from "../../cache/stored.ts";
import { Upkeep } from "../../cache/upkeep.ts";
import { encodeUtf8 } from "../../common/bytes.ts";
import { InvalidValue, type Position } from "../../config/tree.ts";
import { errorLogOf } from "../../pipeline/core/error_log.ts";
import type { Load, Service } from "../../pipeline/load.ts";
import type { Place } from "../../pipeline/module.ts";
import { askForFolder } from "../../pipeline/state_folder.ts";
import { type Entry, keyTagOf } from "./entry.ts";

/** nginx's files have hexadecimal names, so nothing of bext's can be mistaken for one, or replace one. */
const OWN_FOLDER = "bext";

const DEFAULT_LIMITS = {
  diskBytes: Number.MAX_SAFE_INTEGER,
  maxPages: Number.MAX_SAFE_INTEGER,
  memoryBytes: 64 * 1024 * 1024,
  inactiveMs: 600_000,
  minFreeBytes: 0,
};

export type ZoneLimits = typeof DEFAULT_LIMITS;
export type ZoneOptions = { name: string; folder: string } & Partial<ZoneLimits>;
export type ZonePurge = { key: string } | { keyPrefix: string } | { all: true };

export class Zone implements Service {
  readonly name: string;
  readonly folder: string;
  readonly limits: ZoneLimits;
  readonly demand: Demand;
  readonly #storeOptions: StoreOptions;
  /** Set once it has started. */
  store!: Store<Entry>;
  #upkeep: Upkeep | undefined;
  #announce: ((what: ZonePurge) => Promise<void>) | undefined;

  constructor({ name, folder, ...limits }: ZoneOptions, { load, scope }: Place) {
    this.name = name;
    this.folder = folder;
    this.limits = { ...DEFAULT_LIMITS, ...limits };
    const path = join(folder, OWN_FOLDER, "cache.sqlite");
    this.demand = new Demand(load.host.sharedMemory(`demand ${path}`, DEMAND_BYTES));
    this.#storeOptions = {
      ...this.limits,
      path,
      memory: load.host.sharedMemory(`cache ${path}`, CACHE_MEMORY_BYTES),
      code: "",
      warn: (message) => errorLogOf(scope).write("error", encodeUtf8(message)),
    };
  }

  get path(): string {
    return this.#storeOptions.path;
  }

  joinCluster(announce: (what: ZonePurge) => Promise<void>, trust: StoreOptions["trust"]): void {
    this.#announce = announce;
    this.#storeOptions.trust = trust;
  }

  async start(): Promise<void> {
    const { Store } = await import("../../cache/store.ts");
    const store = new Store<Entry>(this.#storeOptions);
    await store.open("make its folder writable for the user that bext serves as");
    this.store = store;
    this.#upkeep = new Upkeep(store, this.limits);
    this.#upkeep.start();
  }

  stop(): void {
    this.#upkeep?.stop();
    this.store?.close();
  }

  /** Also works where the zone has not started, as in another process. */
  withStore<T>(work: (store: Store) => Promise<T>): Promise<T | undefined> {
    return this.store ? work(this.store) : withStored(this.#storeOptions, work);
  }

  noteUse(key: string, entry: Entry, now: number): void {
    if (!this.#upkeep || now - entry.usedAt < this.#upkeep.useIntervalMs) return;
    entry.usedAt = now;
    this.#upkeep.noteUse(key, now);
  }

  put(key: string, entry: Entry): void {
    // They decide which pages make room.
    this.#upkeep?.saveUses();
    this.store.put(key, entry);
  }

  /** For every site, and all variants of a key. Resolves to whether this node had anything to purge. */
  async purge(what: ZonePurge): Promise<boolean> {
    const [wasThere] = await Promise.all([this.purgeHere(what), this.#announce?.(what)]);
    return wasThere;
  }

  /** Without telling other nodes. */
  async purgeHere(what: ZonePurge): Promise<boolean> {
    const found = await this.withStore(async (store) => {
      if ("keyPrefix" in what) return await store.purge([{ key: what.keyPrefix }]) > 0;
      const isThere = "all" in what || store.find(what.key) !== undefined;
      await store.invalidate(["all" in what ? EVERYTHING : keyTagOf(what.key)]);
      return isThere;
    });
    return found ?? false;
  }
}

/** By name. As in nginx, the four protocols share one set of names. */
export function zonesOf(): Map<string, Zone> {
  return new Map();
}

/** Undefined for "off". Throws InvalidValue. */
export function zoneNamed(zones: ReadonlyMap<string, Zone>, name: string): Zone | undefined {
  if (zones.has(name) || name === "" || name === "off") return zones.get(name);
  throw new InvalidValue(`there is no cache zone "${name}"; declare it with keys_zone= in a "*_cache_path"`);
}

/** A zone may be declared after the directives that name it. */
export function zoneReferencesOf(): Map<Position, string> {
  return new Map();
}

export function checkZoneReferences(load: Load): void {
  for (const [position, name] of load.shared(zoneReferencesOf)) {
    load.attempt(position, () => zoneNamed(load.shared(zonesOf), name));
  }
}

/** Throws InvalidValue. */
export function declareZone(place: Place, options: ZoneOptions): Zone {
  const { load, directive } = place;
  const zones = load.shared(zonesOf);
  const folder = resolve(options.folder);
  if (zones.has(options.name)) throw new InvalidValue(`the cache zone "${options.name}" exists already; rename one`);
  const other = zones.values().find((zone) => zone.folder === folder);
  if (other) throw new InvalidValue(`the cache zone "${other.name}" has this folder already; give each zone its own`);
  const zone = new Zone({ ...options, folder }, place);
  zones.set(zone.name, zone);
  load.services.push(zone);
  askForFolder(load, folder, directive);
  load.temporaryFolders.set(join(folder, OWN_FOLDER), directive);
  return zone;
}
