import { count, flag, oneOf } from "../../config/values.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Load } from "../../pipeline/load.ts";
import { ANY_BLOCK, between, defineModule, one, type Settings } from "../../pipeline/module.ts";
import { template } from "../../pipeline/template.ts";
import { callPlain } from "../../upstream/plain_client.ts";
import { fixedGroup, variableGroup } from "../passing/destination.ts";
import { PASS, PASS_DIRECTIVES, prefixed } from "../passing/directives.ts";
import { passHandler } from "../passing/handler.ts";
import { passesWith, type Protocol } from "../passing/pass.ts";
import { UPSTREAM_DIRECTIVES, upstreamTls } from "../ssl/upstream.ts";
import { readDomainRule, readFlagRule, rewriteCookie } from "./cookies.ts";
import { defaultRedirect, readRedirect, rewriteLocation, rewriteRefresh } from "./redirect.ts";
import { orOff, readReplacement } from "./replacement.ts";
import { proxiedOf, readSetHeader, requestComposer } from "./request.ts";
import { parseUrl, type ProxyPass, type ProxyUrl, readProxyPass, requestTarget, USUAL_PORTS } from "./url.ts";

const HASHES = "Tables grow as needed.";

const DIRECTIVES = prefixed("proxy", {
  pass: { ...PASS, contexts: [...PASS.contexts, "limit_except"], args: one(readProxyPass) },
  http_version: { contexts: ANY_BLOCK, args: one(oneOf("1.0", "1.1")), default: "1.0" },
  method: { contexts: ANY_BLOCK, args: one(template) },
  set_header: { contexts: ANY_BLOCK, args: between(2, 2, readSetHeader), collect: "setHeaders" },
  set_body: { contexts: ANY_BLOCK, args: one(template) },
  redirect: { contexts: ANY_BLOCK, args: between(1, 2, readRedirect), collect: "redirects" },
  cookie_domain: { contexts: ANY_BLOCK, args: between(1, 2, orOff(readDomainRule)), collect: "cookieDomains" },
  cookie_path: { contexts: ANY_BLOCK, args: between(1, 2, orOff(readReplacement)), collect: "cookiePaths" },
  cookie_flags: { contexts: ANY_BLOCK, args: between(1, 4, orOff(readFlagRule)), collect: "cookieFlags" },
  cache_convert_head: { contexts: ANY_BLOCK, args: one(flag), default: "on" },
  headers_hash_max_size: { contexts: ANY_BLOCK, args: one(count), noEffect: HASHES },
  headers_hash_bucket_size: { contexts: ANY_BLOCK, args: one(count), noEffect: HASHES },
  ...PASS_DIRECTIVES,
  ...UPSTREAM_DIRECTIVES,
});

type ProxySettings = Settings<typeof DIRECTIVES>;

function headerEditor(settings: ProxySettings, pass: ProxyPass): Protocol["editHeader"] {
  const redirects = settings.redirects ?? [defaultRedirect(pass)];
  const editsCookies = settings.cookieDomains ?? settings.cookiePaths ?? settings.cookieFlags;
  return (key, value, exchange) => {
    if (key === "location") return rewriteLocation(value, redirects, exchange);
    if (key === "refresh") return rewriteRefresh(value, redirects, exchange);
    return key === "set-cookie" && editsCookies ? rewriteCookie(value, settings, exchange) : value;
  };
}

function httpProtocol(settings: ProxySettings, pass: ProxyPass, load: Load): Protocol {
  const fixed = pass.url && fixedGroup(load, pass.url.server, USUAL_PORTS[pass.url.scheme]);
  const tlsOf = /^http:/i.test(pass.target.source) ? undefined : upstreamTls(load, settings, pass.position);
  const composeRequest = requestComposer(settings, load);
  const urlOf = (exchange: Exchange): ProxyUrl => pass.url ?? parseUrl(pass.target.render(exchange));
  const aim = (exchange: Exchange): { url: ProxyUrl; target: string } => {
    const proxied = exchange.note(proxiedOf);
    const url = proxied.url = urlOf(exchange);
    return { url, target: proxied.target = requestTarget(exchange, url, pass) };
  };
  return {
    family: "proxy",
    scheme: pass.url?.scheme ?? "http",
    hiddenHeaders: ["date", "server", "x-pad"],
    streams: settings.set_body ? "none" : settings.http_version === "1.1" ? "all" : "those of known length",
    convertsHead: settings.cache_convert_head,
    aim(exchange) {
      const { url, target } = aim(exchange);
      return `${url.scheme}://${url.server}${target}`;
    },
    groupOf(exchange) {
      const { url } = aim(exchange);
      return fixed ?? variableGroup(exchange, url.server, USUAL_PORTS[url.scheme]);
    },
    compose(forwarding, group) {
      const { wire, allowsReuse } = composeRequest(forwarding);
      const pool = allowsReuse ? group.options.pool : undefined;
      const { url } = forwarding.exchange.note(proxiedOf);
      const tls = url?.scheme === "https" ? tlsOf?.(forwarding.exchange, url.host) : undefined;
      return (address, request, options) =>
        callPlain(address, wire, request, tls ? { ...options, tls } : options, pool);
    },
    describe(exchange) {
      const url = urlOf(exchange);
      return { scheme: url.scheme, server: url.server, uri: requestTarget(exchange, url, pass) };
    },
    editHeader: headerEditor(settings, pass),
  };
}

/** Passes requests to an HTTP server. */
export const proxy = defineModule({
  name: "proxy",
  directives: DIRECTIVES,
  variables: {
    proxy_host: (exchange) => exchange.note(proxiedOf).url?.host,
    proxy_port: (exchange) => exchange.note(proxiedOf).url?.port,
    proxy_internal_body_length: (exchange) => exchange.note(proxiedOf).bodyLength?.toString(),
    proxy_internal_chunked: (exchange) => exchange.note(proxiedOf).isChunked ? "chunked" : undefined,
    proxy_add_x_forwarded_for: ({ request, clientAddress }) => {
      const earlier = request.header("x-forwarded-for");
      return earlier ? `${earlier}, ${clientAddress}` : clientAddress;
    },
  },
  changeable: ["proxy_host", "proxy_port"],
  content: (settings, scope) => {
    const { pass } = settings;
    if (!pass || !passesWith("proxy_pass", scope)) return;
    const protocol = scope.load.attempt(pass.position, () => httpProtocol(settings, pass, scope.load));
    return protocol && passHandler(settings, protocol, scope);
  },
});
