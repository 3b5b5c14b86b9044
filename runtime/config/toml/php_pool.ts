/** Finds the PHP-FPM pool of a site. */
import { join } from "node:path";
import { didYouMean } from "../../common/suggest.ts";
import type { ProjectSettings } from "../project_schema.ts";
import type { BareRoute } from "./content_keys.ts";
import type { File } from "./part.ts";

/** Where Debian's, Red Hat's and Arch's packages put their sockets. */
const SOCKET_FOLDERS = ["/run/php", "/run/php-fpm", "/var/run/php", "/var/run/php-fpm"];

function unlessUnreadable<T>(read: () => T[]): T[] {
  try {
    return read();
  } catch {
    return [];
  }
}

/** Links to one socket count once. A link's name is preferred, since it outlasts an upgrade of PHP. */
export function findSockets(folders: readonly string[]): string[] {
  const paths = folders.flatMap((folder) =>
    unlessUnreadable(() => [...Deno.readDirSync(folder)])
      .sort((a, b) => Number(b.isSymlink) - Number(a.isSymlink) || a.name.localeCompare(b.name))
      .map(({ name }) => join(folder, name))
  );
  const sockets = paths.flatMap((path) =>
    unlessUnreadable(() => Deno.statSync(path).isSocket ? [{ path, real: Deno.realPathSync(path) }] : [])
  );
  return [...Map.groupBy(sockets, ({ real }) => real).values()].map(([{ path }]) => path);
}

function passTarget(written: string, file: File): string {
  const path = /^(?:unix:|(?=.*\/|.*\.sock$))(.*)/.exec(written)?.[1];
  return path === undefined ? written : `unix:${file.path(path)}`;
}

/** The argument for `fastcgi_pass`: the route's pool, or else the file's, or else the machine's only one. */
export function phpPoolOf(route: BareRoute): string {
  const { file, layers } = route;
  const named = layers.map(({ settings }) => settings.php).findLast((php) => typeof php === "string");
  const { php: shared, include, upstreams = {} } = file.settings as ProjectSettings & typeof file.settings;
  if (shared?.enabled === false) route.fail(["root"], "[php] is not enabled; add php = false here, or enable it");
  if (named !== undefined) {
    const target = passTarget(named, file);
    if (target.includes(":") || Object.hasOwn(upstreams, named) || include) return target;
    const advice = didYouMean(named, Object.keys(upstreams)) || '; give a socket\'s path, or "host:port"';
    route.fail(["php"], `there is no upstream "${named}"${advice}`);
  }
  if (shared?.fpm) return passTarget(shared.fpm, file);

  const folders = shared?.socket_dirs?.map(file.path) ?? SOCKET_FOLDERS;
  const sockets = findSockets(folders);
  if (sockets.length === 1) return `unix:${sockets[0]}`;
  const cause = sockets.length === 0
    ? `no PHP-FPM socket is in ${
      folders.join(", ")
    }; start PHP-FPM, name its address with php = "...", or set php = false`
    : `there are several PHP-FPM sockets: ${sockets.join(", ")}; choose one with php = "${sockets[0]}"`;
  return route.fail(["root"], `this folder needs PHP, but ${cause}`);
}

/** For an app's PHP routes, whose engine takes one address and knows no groups. */
export function addressOfPool(pool: string, { file, fail }: BareRoute): string {
  if (pool.includes(":")) return pool;
  const { servers = [], discover } = file.settings.upstreams?.[pool] ?? {};
  const [only] = servers;
  if (servers.length === 1 && !discover) return passTarget(typeof only === "string" ? only : only.address, file);
  return fail(["php"], `an app's PHP routes run on one pool, not on the group "${pool}"; give a socket or "host:port"`);
}
