/** What `nginx -v` and `nginx -V` print. Scripts read the configure arguments to learn which modules there are. */
import manifest from "../../package.json" with { type: "json" };
import { hasOpenssl, opensslVersion } from "../http/tls/openssl/library.ts";
import { NGINX_VERSION } from "../pipeline/core/identity.ts";
import type { Registry } from "../pipeline/registry.ts";

/** nginx's HTTP modules, each with a directive that only it has. A build has these unless it says `--without`. */
const STANDARD_MODULES = {
  access: "deny",
  auth_basic: "auth_basic",
  autoindex: "autoindex",
  browser: "modern_browser",
  charset: "charset",
  empty_gif: "empty_gif",
  fastcgi: "fastcgi_pass",
  geo: "geo",
  grpc: "grpc_pass",
  gzip: "gzip",
  limit_conn: "limit_conn",
  limit_req: "limit_req",
  map: "map",
  memcached: "memcached_pass",
  mirror: "mirror",
  proxy: "proxy_pass",
  referer: "valid_referers",
  rewrite: "rewrite",
  scgi: "scgi_pass",
  split_clients: "split_clients",
  ssi: "ssi",
  upstream_hash: "hash",
  upstream_ip_hash: "ip_hash",
  upstream_keepalive: "keepalive",
  upstream_least_conn: "least_conn",
  upstream_random: "random",
  upstream_zone: "zone",
  userid: "userid",
  uwsgi: "uwsgi_pass",
};

/** A build has these only if it says `--with`. */
const OPTIONAL_MODULES = {
  addition: "add_before_body",
  auth_request: "auth_request",
  dav: "dav_methods",
  gunzip: "gunzip",
  gzip_static: "gzip_static",
  random_index: "random_index",
  realip: "set_real_ip_from",
  secure_link: "secure_link",
  slice: "slice",
  ssl: "ssl_certificate",
  stub_status: "stub_status",
  sub: "sub_filter",
  v2: "http2",
};

export const VERSION_LINE = `nginx version: nginx/${NGINX_VERSION} (bext ${manifest.version})`;

function moduleArguments({ modules }: Registry): string[] {
  const has = (directive: string): boolean => modules.some(({ directives }) => Object.hasOwn(directives, directive));
  return [
    ...Object.entries(OPTIONAL_MODULES).flatMap(([name, directive]) =>
      has(directive) ? `--with-http_${name}_module` : []
    ),
    ...Object.entries(STANDARD_MODULES).flatMap(([name, directive]) =>
      has(directive) ? [] : `--without-http_${name}_module`
    ),
    ...has("proxy_cache") ? [] : ["--without-http-cache"],
  ];
}

/** `paths` are configure's path options, such as `--prefix=/usr/share/nginx`. */
export function buildLines(registry: Registry, paths: readonly string[]): string[] {
  return [
    `built with Deno ${Deno.version.deno}`,
    ...hasOpenssl() ? [`built with ${opensslVersion()}`] : [],
    "TLS SNI support enabled",
    `configure arguments: ${[...paths, ...moduleArguments(registry)].join(" ")}`,
  ];
}
