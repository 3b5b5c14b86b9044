/** The one zone of all WordPress sites that name none. */
import { createHash } from "node:crypto";
import { existsSync, lstatSync } from "node:fs";
import { dirname, join } from "node:path";
import type { Place } from "../../pipeline/module.ts";
import { declareZone, type Zone, zonesOf } from "../cache/zone.ts";

const NAME = "bext_wordpress";
const SYSTEM_CACHES = "/var/cache";
const LIMITS = { diskBytes: 1024 ** 3, inactiveMs: 24 * 3_600_000 };

/**
 * Root makes a folder that the serving user can reach wherever the configuration lies. Others use one beside that file.
 * Root, the user that it becomes and a later purge by either must agree, so a folder that exists decides.
 */
function folderFor(configFile: string): string {
  const name = `bext-wordpress-${createHash("sha256").update(configFile).digest("hex").slice(0, 12)}`;
  const [system, local] = [join(SYSTEM_CACHES, name), join(dirname(configFile), `.${name}`)];
  const owner = existsSync(system) ? lstatSync(system).uid : undefined;
  if (Deno.uid() !== 0) return owner === Deno.uid() ? system : local;
  return owner !== undefined || (existsSync(SYSTEM_CACHES) && !existsSync(local)) ? system : local;
}

export function defaultZone(place: Place): Zone {
  const { load } = place;
  return load.shared(zonesOf).get(NAME) ??
    declareZone(place, { name: NAME, folder: folderFor(load.tree.file), ...LIMITS });
}
