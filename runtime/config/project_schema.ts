/** What bext.config.toml may hold. */
import { z } from "zod";
import { CONTENT_KEYS, STRIP_PREFIX } from "./toml/content_keys.ts";
import { HTTPS_KEYS } from "./toml/https.ts";
import { LISTEN_KEYS } from "./toml/listeners.ts";
import { PARTS } from "./toml/mod.ts";
import type { Shape } from "./toml/part.ts";
import { MATCH_KEYS } from "./toml/routing.ts";
import { DOMAINS } from "./toml/serving.ts";
import { durationValue, pathValue as path, sizeValue } from "./toml/values.ts";

function keysOfParts(level: "top" | "site" | "route"): Record<never, z.ZodType> {
  const shapes: Shape[] = PARTS.map(({ keys }) => keys[level] ?? {});
  return Object.assign({}, ...shapes);
}

const port = z.int().min(1).max(65535);
const sharedKeys = { ...CONTENT_KEYS.route, ...keysOfParts("route") };
const route = z.strictObject({ ...MATCH_KEYS, strip_prefix: STRIP_PREFIX, ...sharedKeys }).partial();
const projectSite = z.strictObject({
  ...sharedKeys,
  ...keysOfParts("site"),
  routes: z.array(route).describe("Paths with settings of their own."),
}).partial();
const site = projectSite.extend(z.object({ ...LISTEN_KEYS, ...HTTPS_KEYS.site }).partial().shape)
  .extend({ domains: DOMAINS });

export const projectSchema = z.strictObject({
  include: path.describe("An nginx.conf to serve as it is, and to add to."),
  sites: z.array(site).describe("The sites to serve."),
  site: projectSite.describe("For a single project: routes, headers, policies and the other keys of a site."),
  server: z.strictObject({
    host: z.string().min(1).describe("The address to listen on. Default: all."),
    port: z.int().min(0).max(65535).describe("The port for plain HTTP. Default for a single project: 3000."),
    http_port: port.describe("For sites: the port that stands in for 80."),
    https_port: port.describe("For sites: the port that stands in for 443."),
    workers: z.int().min(1).max(256).describe("Worker threads. Default: one a core."),
    worker_stuck_timeout: durationValue
      .describe("A worker that computes this long without a pause is replaced; 0 for never. Default: 15s."),
    user: z.string().min(1).describe("Whom to become after starting as root."),
    max_body_size: sizeValue.describe("Larger request bodies get 413; 0 for no limit. Default: 16m."),
    timeout: durationValue.describe("How long an app, PHP or a proxied server may take to answer. Default: 60s."),
    access_log: path.describe("A file for requests. Default: none."),
    error_log: path.describe("A file for errors. Default: standard error."),
    log_format: z.enum(["nginx", "text", "json"])
      .describe('The form of the access and error logs. "text" and "json" have named fields and request ids.'),
  }).partial().describe("The process, and defaults for all sites."),
  cache: z.strictObject({
    memory: sizeValue.describe("For each worker. Default: 64m."),
    disk: sizeValue.describe("Default: 512m."),
    dir: path.describe("Where the cache is kept. Default: .bext."),
  }).partial().describe("The bounds of the cache."),
  php: z.strictObject({
    enabled: z.boolean().describe("false refuses all PHP."),
    document_root: path.describe("Where a single project's plain scripts are. Default: public."),
    extensions: z.array(z.string().regex(/^\.\w+$/, 'expected an extension such as ".php"')).min(1)
      .describe("Which of a single project's plain scripts are run."),
    index: z.string().regex(/^[^/$]+$/, 'expected a file name such as "index.php"')
      .describe("A single project's front controller, and the script of its folders."),
    engine: z.enum(["auto", "fpm", "worker", "embedded"]).describe("What runs an app's PHP routes."),
    fpm: z.string().regex(/^(unix:\/?[^$]+|\/[^$]+|[^$/]+:\d+)$/, 'expected "unix:/path/to.sock" or "host:port"')
      .describe("The PHP-FPM pool, also of each site that names none."),
    socket_dirs: z.array(path).min(1).describe(
      "Where to look for the only PHP-FPM socket. Default: /run/php and the like.",
    ),
    workers: z.int().min(1).max(256).describe("PHP instances of the worker and embedded engines."),
    max_requests: z.int().min(1).max(1e9).describe("An instance is replaced after this many."),
    queue: z.int().min(0).max(1e5).describe("Requests that may wait for an instance."),
    worker_script: path.describe("The script that each instance runs."),
  }).partial().describe("How PHP runs."),
  ...HTTPS_KEYS.top,
  ...keysOfParts("top"),
}).partial();

export type ProjectSettings = z.infer<typeof projectSchema>;
