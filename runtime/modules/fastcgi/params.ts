import type { Exchange } from "../../pipeline/exchange.ts";
import { encodePair, Params } from "../../upstream/fastcgi/records.ts";
import type { FastCgiSettings } from "./directives.ts";

const MAX_REMEMBERED_NAMES = 500;
const paramNames = new Map<string, string>();

function paramNameOf(key: string): string {
  let name = paramNames.get(key);
  if (name !== undefined) return name;
  name = `HTTP_${key.replace(/[a-z-]/g, (char) => char === "-" ? "_" : char.toUpperCase())}`;
  if (paramNames.size < MAX_REMEMBERED_NAMES) paramNames.set(key, name);
  return name;
}

/** Compiles the making of a request's CGI variables. */
export function paramsBuilder(settings: FastCgiSettings): (exchange: Exchange) => Params {
  const configured = (settings.params ?? []).map(({ name, value, skipsEmpty }) => {
    const encode = (text: string): string => skipsEmpty && text === "" ? "" : encodePair(name, text);
    const constant = value.isConstant ? encode(value.source) : undefined;
    return (exchange: Exchange): string => constant ?? encode(value.render(exchange));
  });
  // HTTP_PROXY would tell the script's HTTP clients which proxy to use ("httpoxy").
  const withheld = new Set(["HTTP_PROXY", ...(settings.params ?? []).map(({ name }) => name.toUpperCase())]);

  return (exchange) => {
    const params = new Params();
    for (const encode of configured) params.add(encode(exchange));
    if (!settings.fastcgi_pass_request_headers) return params;
    const { request } = exchange;
    const values = new Map<string, string>();
    for (const { key, value } of request.headers) {
      const name = paramNameOf(key);
      const earlier = values.get(name);
      // With an absolute target, the Host header may name another site than the one that was chosen.
      if (key === "host") values.set(name, request.authority);
      else values.set(name, earlier === undefined ? value : earlier + (key === "cookie" ? "; " : ", ") + value);
    }
    for (const [name, value] of values) if (!withheld.has(name)) params.add(encodePair(name, value));
    return params;
  };
}
