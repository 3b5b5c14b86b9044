/** Where a request carries its API key, and how the key is kept from backends and logs. */
import { percentDecode } from "../../http/uri.ts";
import type { Exchange } from "../../pipeline/exchange.ts";

export interface KeyPlaces {
  /** In lower case. */
  header: string | undefined;
  parameter: string | undefined;
}

/** Every key that the request offers. */
export function keysIn({ request }: Exchange, { header, parameter }: KeyPlaces): string[] {
  const inHeaders = request.headers.filter(({ key }) => key === header)
    .map(({ value }) => header === "authorization" ? value.replace(/^bearer +/i, "") : value);
  const inQuery = request.query.split("&").filter((pair) => pair.startsWith(`${parameter}=`))
    .map((pair) => percentDecode(pair.slice(pair.indexOf("=") + 1)));
  return [...inHeaders, ...parameter ? inQuery : []];
}

export function removeKeys(exchange: Exchange, { header, parameter }: KeyPlaces): void {
  const { request } = exchange;
  request.headers = request.headers.filter(({ key }) => key !== header);
  if (!parameter) return;
  const without = (query: string): string =>
    query.split("&").filter((pair) => !pair.startsWith(`${parameter}=`)).join("&");
  exchange.args = without(exchange.args);
  request.query = without(request.query);
  request.target = request.target.replace(/\?.*/s, () => request.query && `?${request.query}`);
}

/** Gives what blanks the values of these parameters in a query, a URL or a request line. */
export function concealer(parameters: Iterable<string>): (text: string) => string {
  const pattern = new RegExp(`((?:^|[?&])(?:${[...parameters].join("|")})=)[^& ]+`, "gi");
  return (text) => text.replace(pattern, "$1***");
}

export function concealInRequest(exchange: Exchange, conceal: (text: string) => string): void {
  const { request } = exchange;
  exchange.args = conceal(exchange.args);
  request.line = conceal(request.line);
  request.query = conceal(request.query);
  request.target = conceal(request.target);
  request.headers = request.headers.map((header) =>
    header.key === "referer" ? { ...header, value: conceal(header.value) } : header
  );
}
