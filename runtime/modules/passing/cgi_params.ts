/** The CGI variables that FastCGI, uwsgi and SCGI send in place of a request line and headers. */
import { oneOf } from "../../config/values.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { ANY_BLOCK, between, type Place } from "../../pipeline/module.ts";
import { type Template, template } from "../../pipeline/template.ts";
import { TAG_HEADERS } from "../cache/tag_headers.ts";
import type { Forwarding } from "./forwarding.ts";

const MAX_REMEMBERED_NAMES = 500;
const paramNames = new Map<string, string>();

export interface Param {
  name: string;
  value: Template;
  skipsEmpty: boolean;
}

function readParam([name, value, option]: string[], place: Place): Param {
  return { name, value: template(value, place), skipsEmpty: option !== undefined && !!oneOf("if_not_empty")(option) };
}

/** `fastcgi_param` and its like. */
export const PARAM = { contexts: ANY_BLOCK, args: between(2, 3, readParam), collect: "params" } as const;

function paramNameOf(key: string): string {
  let name = paramNames.get(key);
  if (name !== undefined) return name;
  name = `HTTP_${key.replace(/[a-z-]/g, (char) => char === "-" ? "_" : char.toUpperCase())}`;
  if (paramNames.size < MAX_REMEMBERED_NAMES) paramNames.set(key, name);
  return name;
}

/** Compiles the making of a request's variables, each as `encodePair` writes it. */
export function paramsBuilder<P>(
  { params = [], pass_request_headers }: { params: Param[] | undefined; pass_request_headers: boolean },
  encodePair: (name: string, value: string) => P,
): (forwarding: Forwarding) => P[] {
  const configured = params.map(({ name, value, skipsEmpty }) => {
    const encode = (text: string): P | undefined => skipsEmpty && text === "" ? undefined : encodePair(name, text);
    const constant = value.isConstant ? encode(value.source) : undefined;
    return (exchange: Exchange): P | undefined => constant ?? encode(value.render(exchange));
  });
  // HTTP_PROXY would tell the script's HTTP clients which proxy to use ("httpoxy").
  const withheld = new Set([
    "HTTP_PROXY",
    ...TAG_HEADERS.map(paramNameOf),
    ...params.map(({ name }) => name.toUpperCase()),
  ]);

  return ({ exchange, headers }) => {
    const pairs: P[] = [];
    for (const encode of configured) {
      const pair = encode(exchange);
      if (pair !== undefined) pairs.push(pair);
    }
    if (!pass_request_headers) return pairs;
    const { request } = exchange;
    const values = new Map<string, string>();
    for (const { key, value } of headers) {
      const name = paramNameOf(key);
      const earlier = values.get(name);
      // With an absolute target, the Host header may name another site than the one that was chosen.
      if (key === "host") values.set(name, request.authority);
      else values.set(name, earlier === undefined ? value : earlier + (key === "cookie" ? "; " : ", ") + value);
    }
    for (const [name, value] of values) if (!withheld.has(name)) pairs.push(encodePair(name, value));
    return pairs;
  };
}
