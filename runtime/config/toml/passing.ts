/** Timeouts, retries and caching, which PHP and proxies have in common. */
import { join } from "node:path";
import type { ProjectSettings } from "../project_schema.ts";
import type { Entries } from "../tree_builder.ts";
import type { ContentRoute } from "./content_keys.ts";
import { linesOf } from "./tables.ts";
import { onOff } from "./values.ts";

const ZONE = "bext_sites";
/** A trusted proxy passes these on, and applications build their links from them. */
const FORWARDED = ["host", "proto", "port", "prefix"].map((name) => `$http_x_forwarded_${name}`).join("|");

type Family = "proxy" | "fastcgi";

function declareZone({ file, at }: ContentRoute): void {
  const { dir = ".bext", disk = "512m", memory = "64m" } = (file.settings as ProjectSettings).cache ?? {};
  const options = [`keys_zone=${ZONE}:64m`, `max_size=${disk}`, `bext_memory=${memory}`, "inactive=1d"];
  file.addToHttp(ZONE, [at("cache").line("proxy_cache_path", join(file.path(dir), "answers"), ...options)]);
}

function caching(route: ContentRoute, family: Family): Entries {
  const { layers, content, file, at } = route;
  // A site's cache is for its own content: behind a route there may be an application that must not have one.
  const cache = layers.slice(Math.max(content.owner, 0)).findLast(({ settings }) => "cache" in settings)?.settings
    .cache;
  if (!cache) return [];
  const b = at("cache");
  const isWordPress = cache === "wordpress" || content.framework === "wordpress";
  const lifetime = cache !== true && cache !== "wordpress" && b.line(`${family}_cache_valid`, 200, 301, cache);
  declareZone(route);
  // Two sites or routes share no answer, even under one name, and nor do two users whom a policy has let in.
  const owner = file.name("answers", ...layers.map(({ id }) => id)).slice(-10);
  const key = `$scheme://$http_host$request_uri ${owner} $host ${FORWARDED} $bext_user`;
  const common = [b.line(`${family}_cache`, ZONE), b.line(`${family}_cache_key`, key), lifetime];
  if (isWordPress) return [common, b.line("bext_cache", "wordpress")];
  const personal = ["$http_authorization", "$http_cookie", "$http_upgrade"];
  return [
    common,
    b.line(`${family}_cache_bypass`, ...personal),
    b.line(`${family}_no_cache`, ...personal),
    b.line(`${family}_cache_lock`, "on"),
    b.line(`${family}_cache_use_stale`, "updating", "error", "timeout"),
  ];
}

export function passingDirectives(route: ContentRoute): Entries {
  const { settings: { buffering, retries, retry_on }, content, at } = route;
  const family = content.kind === "proxy" ? "proxy" : content.pool && "fastcgi";
  const always = linesOf(route, { max_body_size: "client_max_body_size", timeout: "bext_app_timeout" });
  if (!family) return [always, linesOf(route, { timeout: "bext_php_timeout" })];
  const statuses = retry_on?.map((status) => `http_${status}`);
  return [
    always,
    linesOf(route, { timeout: `${family}_read_timeout`, connect_timeout: `${family}_connect_timeout` }),
    linesOf(route, { timeout: `${family}_send_timeout` }),
    buffering !== undefined &&
    ["buffering", "request_buffering"].map((name) => at("buffering").line(`${family}_${name}`, onOff(buffering))),
    retries !== undefined && at("retries").line(`${family}_next_upstream_tries`, retries + 1),
    statuses && at("retry_on").line(`${family}_next_upstream`, "error", "timeout", ...statuses),
    caching(route, family),
  ];
}
