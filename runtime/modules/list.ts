import { CORE_MODULES } from "../pipeline/core/mod.ts";
import type { AnyModule } from "../pipeline/module.ts";
import { Registry } from "../pipeline/registry.ts";
import { subrequests } from "../pipeline/subrequest.ts";
import { access } from "./access.ts";
import { accessLog } from "./access_log/mod.ts";
import { authRequest } from "./auth_request.ts";
import { charset } from "./charset/mod.ts";
import { client } from "./client.ts";
import { gzip } from "./compression/gzip.ts";
import { negotiation } from "./compression/negotiation.ts";
import { cors } from "./cors.ts";
import { emptyGif } from "./empty_gif.ts";
import type { Feature } from "./features.ts";
import { forwarded } from "./forwarded.ts";
import { headers } from "./headers.ts";
import { headersMore } from "./headers_more.ts";
import { requestHeaders } from "./headers_request.ts";
import { securityHeaders } from "./headers_security.ts";
import { index } from "./index.ts";
import { limitRate } from "./limit_rate.ts";
import { liveReload } from "./live_reload.ts";
import { map } from "./map.ts";
import { missingFeature } from "./missing.ts";
import { msieRefresh } from "./msie_refresh.ts";
import { notModified } from "./not_modified.ts";
import { visitor } from "./policies/visitor.ts";
import { plugins } from "./plugins/mod.ts";
import { processSettings } from "./process.ts";
import { range } from "./range.ts";
import { realIp } from "./real_ip.ts";
import { referer } from "./referer.ts";
import { requestVariables } from "./request_variables.ts";
import { rewrite } from "./rewrite/mod.ts";
import { splitClients } from "./split_clients.ts";
import { cacheControl } from "./static/cache_control.ts";
import { errorFiles } from "./static/error_files.ts";
import { staticFiles } from "./static/mod.ts";
import { trailingSlash } from "./static/trailing_slash.ts";
import { tryFiles } from "./try_files.ts";
import { tuning } from "./tuning.ts";

/** A module, or the way to load it for a configuration that uses its feature. */
type Entry = AnyModule | [Feature, () => Promise<AnyModule>];

/** Every module. Within a phase, their handlers run in this order. */
const MODULES: readonly Entry[] = [
  ...CORE_MODULES,
  subrequests,
  negotiation,
  processSettings,
  requestVariables,
  ["tls", async () => (await import("./ssl/mod.ts")).ssl],
  map,
  ["geo", async () => (await import("./geo/mod.ts")).geo],
  splitClients,
  referer,
  ["secureLink", async () => (await import("./secure_link.ts")).secureLink],
  ["upstream", async () => (await import("./upstream/mod.ts")).upstream],
  ["healthCheck", async () => (await import("./upstream/health_check.ts")).healthCheck],
  ["upstream", async () => (await import("./resolver.ts")).resolver],
  ["site", async () => (await import("./cache/site.ts")).site],
  ["cluster", async () => (await import("./cluster/mod.ts")).cluster],
  client,
  ["redirects", async () => (await import("./redirects/mod.ts")).redirectRules],
  errorFiles,
  rewrite,
  ["routes", async () => (await import("./routes/mod.ts")).routes],
  // Limits and access
  forwarded,
  realIp,
  ["requestIds", async () => (await import("./request_ids.ts")).requestIds],
  ["acme", async () => (await import("./acme/mod.ts")).autoHttps],
  ["shield", async () => (await import("./policies/shield.ts")).shield],
  ["rateLimits", async () => (await import("./limits/limit_req.ts")).limitReq],
  ["connectionLimits", async () => (await import("./limits/limit_conn.ts")).limitConn],
  access,
  // Preflights are answered after the checks of the address, and before those that want credentials.
  cors,
  ["tls", async () => (await import("./policies/client_certificate.ts")).clientCertificate],
  ["passwords", async () => (await import("./policies/api_key.ts")).apiKey],
  ["passwords", async () => (await import("./policies/basic_auth.ts")).basicAuth],
  ["passwords", async () => (await import("./auth_basic.ts")).authBasic],
  authRequest,
  ["jwt", async () => (await import("./jwt/mod.ts")).jwt],
  // The last access check, since its redirect leaves `satisfy any` no other to try.
  ["oidc", async () => (await import("./oidc/mod.ts")).oidc],
  // After all that sign a visitor in, since it may count by user.
  ["rateLimits", async () => (await import("./limits/rate_limit.ts")).rateLimit],
  // Content
  requestHeaders,
  plugins,
  ["admin", async () => (await import("./admin/mod.ts")).admin],
  ["writable", async () => (await import("./dav/writable/mod.ts")).writable],
  ["app", async () => (await import("./app/mod.ts")).app],
  trailingSlash,
  tryFiles,
  ["writable", async () => (await import("./dav/writable/guard.ts")).uploadGuard],
  // Its filter also comes before `add_header`, which may show the cache's status.
  ["purge", async () => (await import("./wordpress/mod.ts")).wordPress],
  ["purge", async () => (await import("./purge/mod.ts")).purge],
  ["fastcgi", async () => (await import("./fastcgi/mod.ts")).fastcgi],
  ["app", async () => (await import("./php/mod.ts")).php],
  ["proxy", async () => (await import("./proxy/mod.ts")).proxy],
  ["otherCgi", async () => (await import("./uwsgi.ts")).uwsgi],
  ["otherCgi", async () => (await import("./scgi.ts")).scgi],
  emptyGif,
  ["admin", async () => (await import("./metrics/mod.ts")).metrics],
  ["listings", async () => (await import("./autoindex/random_index.ts")).randomIndex],
  index,
  ["listings", async () => (await import("./autoindex/mod.ts")).autoindex],
  ["dav", async () => (await import("./dav/mod.ts")).dav],
  // Filters
  msieRefresh,
  liveReload,
  notModified,
  cacheControl,
  securityHeaders,
  headersMore,
  headers,
  // After all that may set Cache-Control.
  visitor,
  ["oidc", async () => (await import("./oidc/mod.ts")).oidcCookies],
  ["userId", async () => (await import("./userid.ts")).userId],
  ["codings", async () => (await import("./compression/gunzip.ts")).gunzip],
  ["textFilters", async () => (await import("./sub_filter.ts")).subFilter],
  charset,
  ["writable", async () => (await import("./dav/writable/guard.ts")).uploadSandbox],
  ["ssi", async () => (await import("./ssi/mod.ts")).ssi],
  ["textFilters", async () => (await import("./addition.ts")).addition],
  // These also serve other forms of a file, ahead of the plain one.
  ["webp", async () => (await import("./static/webp/mod.ts")).webp],
  ["codings", async () => (await import("./compression/best_coding.ts")).bestCoding],
  ["codings", async () => (await import("./compression/brotli.ts")).brotli],
  ["codings", async () => (await import("./compression/zstd.ts")).zstd],
  gzip,
  staticFiles,
  range,
  limitRate,
  accessLog,
  tuning,
];

export async function loadRegistry(features: readonly Feature[]): Promise<Registry> {
  const wanted = MODULES.filter((entry) => !Array.isArray(entry) || features.includes(entry[0]));
  const modules = await Promise.all(wanted.map((entry) => Array.isArray(entry) ? entry[1]() : entry));
  return new Registry(modules, missingFeature);
}
