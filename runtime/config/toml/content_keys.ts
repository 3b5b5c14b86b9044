/** The keys that say what serves a site or a route. */
import { z } from "zod";
import type { Content, RouteOf } from "./part.ts";
import { UPSTREAM_KEYS } from "./upstreams.ts";
import { durationValue, nameValue, pathValue, sizeValue } from "./values.ts";

const PROXY_URL = /^(https?:\/\/)?(\[[\da-f:.]+\]|[\w.-]+)(:\d+)?(\/[^$?#\s]*)?$|^(http:\/\/)?unix:[^$:\s]+$/i;

export const CONTENT_KEYS = {
  top: UPSTREAM_KEYS.top,
  route: {
    root: pathValue.describe("The folder to serve. WordPress, Laravel and Symfony are recognised."),
    app: pathValue.describe("A bext project to serve: a folder with app/ or public/."),
    proxy: z.string().regex(PROXY_URL, 'expected a URL such as "http://127.0.0.1:3000", or "unix:/path"')
      .describe("The server to pass requests to."),
    upstream: nameValue.describe("The group in [upstreams] to pass requests to."),
    php: z.union([z.boolean(), pathValue]).describe(
      'The PHP-FPM pool: a socket, "host:port" or an upstream\'s name. true finds it, and false runs no PHP.',
    ),
    framework: z.enum(["wordpress", "laravel", "symfony", "none"]).describe(
      "What root holds. Default: it is detected.",
    ),
    front_controller: z.union([z.boolean(), z.string().regex(/^[\w./-]+$/, 'expected a file such as "index.php"')])
      .describe("The file in root that answers for paths that have none. Default: a framework's index.php."),
    cache: z.union([z.boolean(), z.literal("wordpress"), durationValue])
      .describe("Caches what PHP or the proxy answers to anonymous visitors: true, or for how long."),
    timeout: durationValue.describe("How long PHP, the app or the proxied server may be silent. Default: 60s."),
    connect_timeout: durationValue.describe("How long connecting to PHP or the proxied server may take. Default: 60s."),
    max_body_size: sizeValue.describe("Larger request bodies get 413; 0 for no limit. Default: 16m."),
    buffering: z.boolean().describe("false passes bodies on as they arrive, both ways. Default: true."),
    retries: z.int().min(0).describe("How many other servers of an upstream are tried. Default: all."),
    retry_on: z.array(z.literal([500, 502, 503, 504, 429])).describe("Statuses that count as a failure to retry."),
    proxy_host: z.string().regex(/^[\w.:[\]-]+$/, "expected a host name")
      .describe("The Host header for the proxied server. Default: the client's, or for https:// the URL's."),
    proxy_verify: z.union([z.boolean(), pathValue])
      .describe("Whether an https:// server's certificate is checked, or the file of roots to check it by."),
  },
};

export const STRIP_PREFIX = z.boolean().describe("Takes the route's path off before its root, app or proxy sees it.");

/** What was found out about a route's content. */
export interface Served extends Content {
  framework?: "wordpress" | "laravel" | "symfony";
  /** Within the root, with a slash first. */
  frontController?: string;
  /** The argument of `fastcgi_pass`. */
  pool?: string;
  /** The project's folder. */
  app?: string;
  /** The index of the layer that names the content. */
  owner: number;
}

export type BareRoute = Omit<RouteOf<typeof CONTENT_KEYS>, "content">;
export type ContentRoute = BareRoute & { content: Served };
