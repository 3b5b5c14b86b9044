/** A query parameter that stands for a path, as WordPress's `?rest_route=/a` does for /wp-json/a. */
import { invalid } from "../../config/values.ts";
import { escapePath, escapeQueryValue, percentDecode } from "../../http/uri.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { nameAsPhpReads } from "../wordpress/bypass.ts";
import { UNRESOLVED } from "./readings.ts";

export interface QueryPath {
  name: string;
  /** The path that the value comes after. */
  prefix: string;
}

export function readQueryPath(text: string): QueryPath {
  const [, name, prefix] = /^(\w+):(\/.*[^/])$/s.exec(text) ?? invalid(text, 'NAME:PATH, as in "rest_route:/wp-json"');
  return { name, prefix };
}

function pairsNamed(name: string, query: string, separator: RegExp): string[] {
  return query.split(separator).filter((pair) => {
    const read = nameAsPhpReads(pair);
    return read === name || (read.startsWith(`${name}_`) && read.includes("]"));
  });
}

/** Undefined if the query does not name a path, and null if PHP might read another than this does. */
export function pathInQuery({ name, prefix }: QueryPath, query: string): string | null | undefined {
  const [pair, ...others] = pairsNamed(name, query, /[&;]/);
  if (pair === undefined) return undefined;
  if (others.length > 0 || !pair.startsWith(`${name}=`) || pairsNamed(name, query, /&/)[0] !== pair) return null;
  const value = percentDecode(pair.slice(name.length + 1).replaceAll("+", " "));
  return value[0] !== "/" || UNRESOLVED.test(value) || /\/\/|\0/.test(value) ? null : prefix + value;
}

/** From here on it is the request that the client would have sent for that path. */
export function moveTo(path: string, exchange: Exchange): void {
  exchange.uri = exchange.request.path = path;
  exchange.request.target = `${escapePath(path)}?${exchange.args}`;
}

/**
 * A form's field would beat the path that was checked, but WordPress refuses one that differs from the query's. So the
 * query gets the parameter, and first, since PHP drops all after the thousandth.
 */
export function pin({ name, prefix }: QueryPath, exchange: Exchange): void {
  const { args, method } = exchange;
  const path = pathInQuery({ name, prefix }, args) ?? exchange.uri.replace("/index.php/", "/");
  const isBelow = `${path}/`.startsWith(`${prefix}/`);
  if (!isBelow && method !== "POST") return;
  const written = pairsNamed(name, args, /&/)[0];
  const value = isBelow ? escapeQueryValue(escapePath(path.slice(prefix.length) || "/")) : "";
  const others = args.split("&").filter((pair) => pair !== "" && pair !== written);
  exchange.args = [written ?? `${name}=${value}`, ...others].join("&");
}
