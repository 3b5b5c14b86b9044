/** Composes the HTTP request that goes to the upstream. */
import { fromByteString } from "../../common/bytes.ts";
import { Spool } from "../../common/spool.ts";
import { invalid } from "../../config/values.ts";
import { TOKEN } from "../../http/header_names.ts";
import { oneLine } from "../../http/reply_head.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Load } from "../../pipeline/load.ts";
import type { Place } from "../../pipeline/module.ts";
import { type Template, template } from "../../pipeline/template.ts";
import { PlainRequest } from "../../upstream/plain_client.ts";
import { TAG_HEADERS } from "../cache/tag_headers.ts";
import type { Forwarding } from "../passing/forwarding.ts";
import type { ProxyUrl } from "./url.ts";

export interface SetHeader {
  name: string;
  key: string;
  value: Pick<Template, "render">;
}

export interface RequestSettings {
  setHeaders: SetHeader[] | undefined;
  set_body: Template | undefined;
  method: Template | undefined;
  http_version: string;
  pass_request_headers: boolean;
}

/** Where a request is going, as the `$proxy_*` variables show it. */
export interface Proxied {
  url?: ProxyUrl;
  /** For the request line. */
  target?: string;
  /** Undefined if the request announces none. */
  bodyLength?: number;
  isChunked?: boolean;
}

export interface ComposedRequest {
  wire: PlainRequest;
  /** False if it says "Connection: close", or if the server could mistake where it ends. */
  allowsReuse: boolean;
}

export function proxiedOf(): Proxied {
  return {};
}

function byDefault(name: string, render: (exchange: Exchange) => string): SetHeader {
  return { name, key: name.toLowerCase(), value: { render } };
}

/** An empty value sends nothing, and keeps the client's header of that name back too. */
const DEFAULT_HEADERS: readonly SetHeader[] = [
  byDefault("Connection", () => "close"),
  byDefault("Content-Length", (exchange) => String(exchange.note(proxiedOf).bodyLength ?? "")),
  byDefault("Transfer-Encoding", (exchange) => exchange.note(proxiedOf).isChunked ? "chunked" : ""),
];
/** These go only if the configuration sets them. */
const HOP_BY_HOP = ["te", "keep-alive", "expect", "upgrade"];

export function readSetHeader([name, value]: string[], place: Place): SetHeader {
  if (!TOKEN.test(name)) invalid(name, "a header's name, without a colon");
  return { name, key: name.toLowerCase(), value: template(value, place) };
}

function replaceBody(forwarding: Forwarding, text: string): void {
  const body = new Spool({ memoryBytes: Infinity, folder: undefined });
  body.append(fromByteString(text));
  forwarding.body = body;
  forwarding.bodySize = body.size;
}

export function requestComposer(settings: RequestSettings, load: Load): (forwarding: Forwarding) => ComposedRequest {
  const { setHeaders = [], set_body, method } = settings;
  const host = load.variables.find("proxy_host");
  const defaults = [byDefault("Host", (exchange) => host?.(exchange) ?? ""), ...DEFAULT_HEADERS];
  const headers = [...setHeaders, ...defaults.filter(({ key }) => !setHeaders.some((set) => set.key === key))];
  const replaced = new Set([...headers.map(({ key }) => key), ...HOP_BY_HOP, ...TAG_HEADERS]);

  return (forwarding) => {
    const { exchange } = forwarding;
    const { request } = exchange;
    if (method) {
      const name = method.render(exchange);
      forwarding.method = TOKEN.test(name) ? name : invalid(oneLine(name), "a method");
    }
    if (set_body) replaceBody(forwarding, set_body.render(exchange));
    const { body, bodySize } = forwarding;
    const proxied = exchange.note(proxiedOf);
    const isChunked = proxied.isChunked = bodySize < 0;
    const announcesLength = body ? !isChunked : request.contentLength >= 0 && !exchange.parent;
    proxied.bodyLength = announcesLength ? bodySize : undefined;

    let text = `${forwarding.method} ${proxied.target} HTTP/${settings.http_version}\r\n`;
    let length = "";
    let encoding = "";
    let closes = false;
    for (const { name, key, value } of headers) {
      const rendered = value.render(exchange);
      if (rendered === "") continue;
      text += `${name}: ${oneLine(rendered)}\r\n`;
      if (key === "content-length") length += rendered;
      else if (key === "transfer-encoding") encoding += rendered;
      else if (key === "connection") closes ||= rendered.toLowerCase() === "close";
    }
    if (settings.pass_request_headers) {
      for (const { name, key, value } of forwarding.headers) if (!replaced.has(key)) text += `${name}: ${value}\r\n`;
    }
    const isFramed = isChunked ? encoding === "chunked" && !length : !encoding && (length || "0") === String(bodySize);
    return { wire: new PlainRequest("http", `${text}\r\n`, isChunked), allowsReuse: isFramed && !closes };
  };
}
