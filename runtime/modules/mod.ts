import { CORE_MODULES } from "../pipeline/core/mod.ts";
import { Registry } from "../pipeline/registry.ts";
import { subrequests } from "../pipeline/subrequest.ts";
import { access } from "./access.ts";
import { accessLog } from "./access_log/mod.ts";
import { autoHttps } from "./acme/mod.ts";
import { addition } from "./addition.ts";
import { admin } from "./admin/mod.ts";
import { app } from "./app/mod.ts";
import { authBasic } from "./auth_basic.ts";
import { authRequest } from "./auth_request.ts";
import { autoindex } from "./autoindex/mod.ts";
import { randomIndex } from "./autoindex/random_index.ts";
import { site } from "./cache/site.ts";
import { charset } from "./charset/mod.ts";
import { client } from "./client.ts";
import { cluster } from "./cluster/mod.ts";
import { bestCoding } from "./compression/best_coding.ts";
import { brotli } from "./compression/brotli.ts";
import { gunzip } from "./compression/gunzip.ts";
import { gzip } from "./compression/gzip.ts";
import { negotiation } from "./compression/negotiation.ts";
import { zstd } from "./compression/zstd.ts";
import { cors } from "./cors.ts";
import { dav } from "./dav/mod.ts";
import { uploadGuard, uploadSandbox } from "./dav/writable/guard.ts";
import { writable } from "./dav/writable/mod.ts";
import { emptyGif } from "./empty_gif.ts";
import { fastcgi } from "./fastcgi/mod.ts";
import { forwarded } from "./forwarded.ts";
import { geo } from "./geo/mod.ts";
import { headers } from "./headers.ts";
import { headersMore } from "./headers_more.ts";
import { requestHeaders } from "./headers_request.ts";
import { securityHeaders } from "./headers_security.ts";
import { index } from "./index.ts";
import { jwt } from "./jwt/mod.ts";
import { limitRate } from "./limit_rate.ts";
import { limitConn } from "./limits/limit_conn.ts";
import { limitReq } from "./limits/limit_req.ts";
import { rateLimit } from "./limits/rate_limit.ts";
import { liveReload } from "./live_reload.ts";
import { map } from "./map.ts";
import { metrics } from "./metrics/mod.ts";
import { missingFeature } from "./missing.ts";
import { msieRefresh } from "./msie_refresh.ts";
import { notModified } from "./not_modified.ts";
import { oidc, oidcCookies } from "./oidc/mod.ts";
import { php } from "./php/mod.ts";
import { apiKey } from "./policies/api_key.ts";
import { basicAuth } from "./policies/basic_auth.ts";
import { clientCertificate } from "./policies/client_certificate.ts";
import { shield } from "./policies/shield.ts";
import { visitor } from "./policies/visitor.ts";
import { plugins } from "./plugins/mod.ts";
import { processSettings } from "./process.ts";
import { proxy } from "./proxy/mod.ts";
import { purge } from "./purge/mod.ts";
import { range } from "./range.ts";
import { realIp } from "./real_ip.ts";
import { redirectRules } from "./redirects/mod.ts";
import { referer } from "./referer.ts";
import { requestIds } from "./request_ids.ts";
import { requestVariables } from "./request_variables.ts";
import { resolver } from "./resolver.ts";
import { rewrite } from "./rewrite/mod.ts";
import { routes } from "./routes/mod.ts";
import { scgi } from "./scgi.ts";
import { secureLink } from "./secure_link.ts";
import { splitClients } from "./split_clients.ts";
import { ssi } from "./ssi/mod.ts";
import { ssl } from "./ssl/mod.ts";
import { cacheControl } from "./static/cache_control.ts";
import { errorFiles } from "./static/error_files.ts";
import { staticFiles } from "./static/mod.ts";
import { trailingSlash } from "./static/trailing_slash.ts";
import { webp } from "./static/webp/mod.ts";
import { subFilter } from "./sub_filter.ts";
import { tryFiles } from "./try_files.ts";
import { tuning } from "./tuning.ts";
import { healthCheck } from "./upstream/health_check.ts";
import { upstream } from "./upstream/mod.ts";
import { userId } from "./userid.ts";
import { uwsgi } from "./uwsgi.ts";
import { wordPress } from "./wordpress/mod.ts";

/** Every module. Within a phase, their handlers run in this order. */
export const registry: Registry = new Registry([
  ...CORE_MODULES,
  subrequests,
  negotiation,
  processSettings,
  requestVariables,
  ssl,
  map,
  geo,
  splitClients,
  referer,
  secureLink,
  upstream,
  healthCheck,
  resolver,
  site,
  cluster,
  client,
  redirectRules,
  errorFiles,
  rewrite,
  routes,
  // Limits and access
  forwarded,
  realIp,
  requestIds,
  autoHttps,
  shield,
  limitReq,
  limitConn,
  access,
  // Preflights are answered after the checks of the address, and before those that want credentials.
  cors,
  clientCertificate,
  apiKey,
  basicAuth,
  authBasic,
  authRequest,
  jwt,
  // The last access check, since its redirect leaves `satisfy any` no other to try.
  oidc,
  // After all that sign a visitor in, since it may count by user.
  rateLimit,
  // Content
  requestHeaders,
  plugins,
  admin,
  writable,
  app,
  trailingSlash,
  tryFiles,
  uploadGuard,
  // Its filter also comes before `add_header`, which may show the cache's status.
  wordPress,
  purge,
  fastcgi,
  php,
  proxy,
  uwsgi,
  scgi,
  emptyGif,
  metrics,
  randomIndex,
  index,
  autoindex,
  dav,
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
  oidcCookies,
  userId,
  gunzip,
  subFilter,
  charset,
  uploadSandbox,
  ssi,
  addition,
  // These also serve other forms of a file, ahead of the plain one.
  webp,
  bestCoding,
  brotli,
  zstd,
  gzip,
  staticFiles,
  range,
  limitRate,
  accessLog,
  tuning,
], missingFeature);
