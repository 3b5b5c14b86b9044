import { basename } from "node:path";
import { readManifest } from "./manifest.ts";
import { Root, statsOf } from "./root.ts";
import { isShim } from "./shim.ts";

export const USUAL_PID_FILE = "/run/nginx.pid";

/** Where packages and `make install` put it. */
export const NGINX_PLACES: readonly string[] = [
  "/usr/sbin/nginx",
  "/usr/local/sbin/nginx",
  "/usr/bin/nginx",
  "/usr/local/bin/nginx",
  "/usr/local/nginx/sbin/nginx",
  "/opt/homebrew/bin/nginx",
];

/** A link named nginx may lead to bext. */
export function isRealNginx(root: Root, path: string): boolean {
  const file = root.target(path);
  return statsOf(file)?.isFile() === true && !/^(bext|main\.ts)$/.test(basename(file)) && !isShim(file);
}

/** The nginx binary itself, whether or not a masquerade has taken its place. It works with sudo's PATH, or none. */
export function findRealNginx(root: Root = new Root()): string | undefined {
  const manifest = readManifest(root);
  const folders = root.isMachine ? Deno.env.get("PATH")?.split(":").filter((each) => each.startsWith("/")) ?? [] : [];
  // Where no diversion guards the shim, an upgrade puts a newer nginx in its place.
  const places = [manifest?.shim.path, manifest?.realNginx, ...folders.map((each) => `${each}/nginx`), ...NGINX_PLACES];
  const found = places.find((path) => {
    try {
      return path !== undefined && isRealNginx(root, path);
    } catch {
      return false; // A folder on PATH may be closed to this user.
    }
  });
  return found && root.entry(found);
}
