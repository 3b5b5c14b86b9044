/** Passes a route's requests to another HTTP server. */
import { existsSync } from "node:fs";
import { didYouMean } from "../../common/suggest.ts";
import type { Entries } from "../tree_builder.ts";
import type { ContentRoute } from "./content_keys.ts";
import { KEPT_CONNECTIONS } from "./upstreams.ts";

/** Debian's, Red Hat's, and that of Alpine and macOS. */
const SYSTEM_ROOTS = ["/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/cert.pem"];
/** A backend may believe these, so a client must not be able to send them. */
const DROPPED_HEADERS = ["Forwarded", "X-Forwarded-Port", "X-Original-URL", "X-Rewrite-URL", "Proxy"];

interface Target {
  scheme: "http" | "https";
  /** An `upstream` block's name. */
  group: string;
  /** As the URL has it. */
  authority: string;
  /** Without a slash at its end. */
  path: string;
  key: "proxy" | "upstream";
}

function namedTarget({ file, fail }: ContentRoute, name: string): Target {
  const groups = file.settings.upstreams ?? {};
  // An included nginx.conf has upstreams of its own.
  if (!Object.hasOwn(groups, name) && !file.includedUpstreams.includes(name)) {
    const advice = didYouMean(name, Object.keys(groups)) || `; add an [upstreams.${name}] table`;
    fail(["upstream"], `there is no upstream "${name}"${advice}`);
  }
  return { scheme: groups[name]?.tls ? "https" : "http", group: name, authority: name, path: "", key: "upstream" };
}

function targetOf(route: ContentRoute): Target {
  const { file, layers, content, at } = route;
  const { proxy = "", upstream } = layers[content.owner].settings;
  if (upstream) return namedTarget(route, upstream);
  const [, written = "http", authority, path = ""] = /^(?:(https?):\/\/)?(unix:.*|[^/]+)(.*?)\/?$/i.exec(proxy) ?? [];
  const scheme = written.toLowerCase() === "https" ? "https" : "http";
  const target = { scheme, authority, path, key: "proxy" } as const;
  if (Object.hasOwn(file.settings.upstreams ?? {}, authority) || file.includedUpstreams.includes(authority)) {
    return { ...namedTarget(route, authority), ...scheme === "https" && { scheme }, path, key: "proxy" };
  }
  // Only a group keeps its connections.
  const port = /^unix:|:\d+$/.test(authority) ? "" : scheme === "https" ? ":443" : ":80";
  const address = authority.replace(/(?<=^unix:).*/, file.path) + port;
  const b = at("proxy");
  const group = b.isSecret ? file.name("proxy", layers[content.owner].id) : file.name(scheme, address);
  file.addToHttp(group, [
    b.block("upstream", [group], [b.line("server", address), b.line("keepalive", KEPT_CONNECTIONS)]),
  ]);
  return { ...target, group };
}

function verification({ settings: { proxy_verify = true }, file, at, fail }: ContentRoute): Entries {
  const b = at("proxy_verify");
  if (proxy_verify === false) return [b.line("proxy_ssl_verify", "off")];
  const roots = proxy_verify === true ? SYSTEM_ROOTS.find((path) => existsSync(path)) : file.path(proxy_verify);
  if (!roots) return fail(["proxy"], "this machine has no file of trusted roots; name one with proxy_verify");
  return [
    b.line("proxy_ssl_verify", "on"),
    b.line("proxy_ssl_verify_depth", 5),
    b.line("proxy_ssl_trusted_certificate", roots),
  ];
}

function declareVariables({ file }: ContentRoute): void {
  const b = file.at();
  file.addToHttp("proxy variables", [
    // After any other upgrade, such as to h2c, the client could send requests that no route sees.
    b.block("map", ["$http_upgrade", "$bext_upgrade"], [b.line("websocket", "websocket")]),
    b.block("map", ["$bext_upgrade", "$bext_connection"], [b.line("websocket", "upgrade")]),
    // The name is the one that chose the site, which the Host header need not be.
    b.block("map", ["$http_host", "$bext_authority"], [
      b.line(String.raw`~(:\d+)$`, "$host$1"),
      b.line("default", "$host"),
    ]),
  ]);
}

/** What the parts may override. */
export function proxyDefaults(route: ContentRoute): Entries {
  const { settings, content: { strippedPrefix = "" }, file, at } = route;
  const { scheme, authority, path, key } = targetOf(route);
  const b = at();
  const isRemote = scheme === "https" && key === "proxy";
  const host = settings.proxy_host ?? (isRemote ? authority : "$bext_authority");
  const hostBuilder = settings.proxy_host ? at("proxy_host") : isRemote ? at(key) : b;
  const prefix = file.literal(encodeURI(strippedPrefix));
  const headers = {
    "X-Real-IP": "$remote_addr",
    "X-Forwarded-For": "$remote_addr",
    "X-Forwarded-Proto": "$scheme",
    "X-Forwarded-Host": "$bext_authority",
    "X-Forwarded-Prefix": prefix,
    Upgrade: "$bext_upgrade",
    Connection: "$bext_connection",
  };
  declareVariables(route);
  return [
    b.line("proxy_http_version", "1.1"),
    hostBuilder.line("proxy_set_header", "Host", host),
    Object.entries(headers).map(([name, value]) => b.line("proxy_set_header", name, value)),
    DROPPED_HEADERS.map((name) => b.line("proxy_set_header", name, "")),
    at(key).line("proxy_redirect", `${scheme}://${settings.proxy_host ?? authority}${path}/`, `${prefix}/`),
    scheme === "https" && [
      b.line("proxy_ssl_server_name", "on"),
      hostBuilder.line("proxy_ssl_name", host[0] === "$" ? "$host" : host.replace(/:\d+$/, "")),
      verification(route),
    ],
  ];
}

export function proxyLocations(route: ContentRoute): Entries {
  const { scheme, group, path, key } = targetOf(route);
  const { strippedPrefix } = route.content;
  const b = route.at();
  const pass = (uri: string): Entries => [route.at(key).line("proxy_pass", `${scheme}://${group}${uri}`)];
  if (!strippedPrefix) return [b.block("location", ["/"], pass(path && `${path}/`))];
  return [
    b.block("location", ["=", strippedPrefix], pass(path || "/")),
    b.block("location", [`${strippedPrefix}/`], pass(`${path}/`)),
    b.block("location", ["/"], [b.line("return", 404)]),
  ];
}
