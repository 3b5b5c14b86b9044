/** The URL in `proxy_pass`, and the target that it makes of a request's URI. */
import { InvalidValue } from "../../config/tree.ts";
import { invalid } from "../../config/values.ts";
import { escapePath, percentEncode } from "../../http/uri.ts";
import { selectorOf } from "../../pipeline/core/locations.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Place } from "../../pipeline/module.ts";
import { template } from "../../pipeline/template.ts";
import type { PassTarget } from "../passing/directives.ts";

export interface ProxyUrl {
  scheme: "http" | "https";
  /** An upstream's name, `host[:port]` or `unix:/path`. */
  server: string;
  /** `$proxy_host` and `$proxy_port`. */
  host: string;
  port: string;
  /** Empty if the URL ends with its server. */
  uri: string;
}

export interface ProxyPass extends PassTarget {
  /** Undefined if it has variables. */
  url: ProxyUrl | undefined;
  /** The location's path, which the URL's own replaces. */
  prefix: string;
}

const UNSAFE_IN_TARGET = /[\x00-\x20\x7f]/g;

export const USUAL_PORTS = { http: 80, https: 443 };

/** Throws InvalidValue. */
export function parseUrl(text: string): ProxyUrl {
  const scheme = /^https:/i.test(text) ? "https" : "http";
  const socket = /^https?:\/\/(unix:[^:]+)(?::(.*))?$/is.exec(text);
  if (socket) return { scheme, server: socket[1], host: "localhost", port: "", uri: socket[2] ?? "" };
  const [, server, rest] = /^https?:\/\/([^/?]+)(.*)$/is.exec(text) ??
    invalid(text, "a URL such as http://127.0.0.1:3000");
  const port = /:(\d+)$/.exec(server)?.[1] ?? `${USUAL_PORTS[scheme]}`;
  const host = Number(port) === USUAL_PORTS[scheme] ? server.replace(/:\d+$/, "") : server;
  return { scheme, server, host, port, uri: rest[0] === "?" ? `/${rest}` : rest };
}

export function readProxyPass(text: string, place: Place): ProxyPass {
  const { scope, directive: position } = place;
  const target = template(text, place);
  const url = target.isConstant ? parseUrl(text) : undefined;
  const selector = scope.context === "location" ? selectorOf(scope) : undefined;
  const hasPrefix = selector && selector.kind !== "regex" && selector.kind !== "named";
  if (url?.uri && !hasPrefix) {
    throw new InvalidValue(
      `"proxy_pass" cannot have a URI part in a regex or named location, "if" or "limit_except"; remove "${url.uri}"`,
    );
  }
  return { target, position, url, prefix: hasPrefix ? selector.text : "" };
}

function rawTarget(exchange: Exchange, { uri }: ProxyUrl, pass: ProxyPass): string {
  if (uri && !pass.url) return uri;
  const { request, args } = exchange;
  if (!uri && exchange.keepsTarget && !exchange.parent) return request.target;
  const replacesPrefix = uri !== "" && !exchange.uriLeftLocation;
  const rest = replacesPrefix ? exchange.uri.slice(pass.prefix.length) : exchange.uri;
  const path = (replacesPrefix ? uri : "") + (exchange.isInternal || request.hadEscapes ? escapePath(rest) : rest);
  return args ? `${path}?${args}` : path;
}

/** What goes in the request line. Variables can hold decoded spaces and line breaks, which must not end it. */
export function requestTarget(exchange: Exchange, url: ProxyUrl, pass: ProxyPass): string {
  return percentEncode(rawTarget(exchange, url, pass), UNSAFE_IN_TARGET);
}
