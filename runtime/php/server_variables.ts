/** Builds `$_SERVER`, as names and values in turn. All of it is byte strings. */
import { Buffer } from "node:buffer";
import { encodeUtf8 } from "../common/bytes.ts";

/** The body's own are stated anew, and HTTP_PROXY would send a script's requests wherever the client liked. */
const WITHHELD = new Set(["content-type", "content-length", "transfer-encoding", "proxy"]);
const URL_PARTS = /^(\w+):\/\/((?:\[.*?\]|[^/:])*)(?::(\d*))?([^?]*)\??(.*)/s;
const MAX_REMEMBERED_NAMES = 500;
const variableNames = new Map<string, string>();

export interface RequestFacts {
  method: string;
  url: string;
  /** With lower-case names, each once. */
  headers: Iterable<readonly [string, string]>;
  bodySize: number;
  client?: { hostname: string; port?: number };
}

/** Empty for a header that PHP does not get. With an underscore or a dot, one could pass for another. */
function variableFor(key: string): string {
  let name = variableNames.get(key);
  if (name !== undefined) return name;
  name = /^[a-z\d-]+$/.test(key) && !WITHHELD.has(key) ? `HTTP_${key.toUpperCase().replaceAll("-", "_")}` : "";
  if (variableNames.size < MAX_REMEMBERED_NAMES) variableNames.set(key, name);
  return name;
}

/** Control characters would break the framing, and Basic authentication allows none. */
function basicCredentials(header: string): string[] {
  const decoded = /^basic /i.test(header) ? Buffer.from(header.slice(6), "base64").toString("latin1") : "";
  const [, user, password] = /^([^\0-\x1f:]*):([^\0-\x1f]*)$/.exec(decoded) ?? [];
  return user === undefined ? [] : ["PHP_AUTH_USER", user, "PHP_AUTH_PW", password];
}

export function serverVariables({ method, url, headers, bodySize, client }: RequestFacts): string[] {
  const [, scheme, host, port, path, query] = URL_PARTS.exec(encodeUtf8(url)) ?? [];
  const isSecure = scheme === "https";
  // deno-fmt-ignore
  const variables = [
    "REQUEST_METHOD", method,
    "REQUEST_URI", query ? `${path}?${query}` : path,
    "QUERY_STRING", query,
    "REQUEST_SCHEME", scheme,
    "SERVER_NAME", host,
    "SERVER_PORT", port || (isSecure ? "443" : "80"),
    "SERVER_PROTOCOL", "HTTP/1.1",
    "SERVER_SOFTWARE", "bext",
    "HTTP_HOST", port ? `${host}:${port}` : host,
  ];
  if (isSecure) variables.push("HTTPS", "on");
  if (bodySize > 0) variables.push("CONTENT_LENGTH", String(bodySize));
  if (client) variables.push("REMOTE_ADDR", client.hostname, "REMOTE_PORT", String(client.port ?? ""));
  for (const [key, value] of headers) {
    const name = key === "content-type" ? "CONTENT_TYPE" : key === "host" ? "" : variableFor(key);
    if (name) variables.push(name, value);
    if (key === "authorization") variables.push(...basicCredentials(value));
  }
  return variables;
}
