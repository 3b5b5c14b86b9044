/** What bext.config.toml may hold. */
import { z } from "zod";
import { CONTENT_KEYS } from "./toml/content.ts";
import { PARTS } from "./toml/mod.ts";
import type { Shape } from "./toml/part.ts";
import { SERVING_KEYS } from "./toml/serving.ts";
import { durationValue, pathValue as path, sizeValue } from "./toml/values.ts";

function keysOfParts(level: "top" | "site" | "route"): Record<never, z.ZodType> {
  const shapes: Shape[] = PARTS.map(({ keys }) => keys[level] ?? {});
  return Object.assign({}, ...shapes);
}

const routeKeys = { ...CONTENT_KEYS.route, ...keysOfParts("route") };
const route = z.strictObject(routeKeys).partial().extend({ path: z.string().startsWith("/") });
const site = z.strictObject({ ...SERVING_KEYS.site, ...keysOfParts("site"), ...routeKeys, routes: z.array(route) })
  .partial();

export const projectSchema = z.strictObject({
  ...keysOfParts("top"),
  sites: z.array(site),
  server: z.strictObject({
    host: z.string().min(1),
    port: z.int().min(0).max(65535),
    workers: z.int().min(1).max(256),
    user: z.string().min(1),
    max_body_size: sizeValue,
    timeout: durationValue,
    access_log: path,
    error_log: path,
  }).partial(),
  cache: z.strictObject({ memory: sizeValue, disk: sizeValue, dir: path }).partial(),
  php: z.strictObject({
    enabled: z.boolean(),
    document_root: path,
    extensions: z.array(z.string().regex(/^\.\w+$/, 'expected an extension such as ".php"')).min(1),
    index: z.string().regex(/^[^/$]+$/, 'expected a file name such as "index.php"'),
    engine: z.enum(["auto", "fpm", "worker", "embedded"]),
    fpm: z.string().regex(/^(unix:\/?[^$]+|\/[^$]+|[^$/]+:\d+)$/, 'expected "unix:/path/to.sock" or "host:port"'),
    workers: z.int().min(1).max(256),
    max_requests: z.int().min(1).max(1e9),
    queue: z.int().min(0).max(1e5),
    worker_script: path,
  }).partial(),
}).partial();

export type ProjectSettings = z.infer<typeof projectSchema>;
