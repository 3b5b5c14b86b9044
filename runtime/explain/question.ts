/** Turns a URL into the request that a client would send, and finds the address where it would arrive. */
import { isIP } from "node:net";
import { encodeUtf8 } from "../common/bytes.ts";
import { UserError } from "../common/errors.ts";
import type { Endpoint } from "../http/endpoint.ts";
import { HeadParser } from "../http/head_parser.ts";
import { channelWithoutClient, IncomingRequest, nextArrival, type Peer, UNIX_ADDRESS } from "../http/request.ts";
import { ANY_IPV4, type Listen, LOOPBACKS } from "../pipeline/core/listen.ts";
import { listensOf, namesOf, servers } from "../pipeline/core/servers.ts";
import type { Sites } from "../pipeline/sites.ts";

const URL_PARTS = /^(?:(https?):\/\/)?([^/?#]*)([^#]*)/i;
const CLIENT_PORT = 49152;

export interface Question {
  /** The scheme and the host may be left out. */
  url: string;
  method?: string;
  /** Each as `Name: value`. */
  headers?: readonly string[];
  /** The client's address. Default: loopback. */
  from?: string;
}

interface Url {
  scheme: Peer["scheme"];
  /** With the port, if one was written. */
  authority: string;
  hostname: string;
  port: number | undefined;
  /** Not normalised, since that is the server's work. */
  target: string;
}

function parseUrl(text: string): Url {
  const [, written = "http", authority, rest] = URL_PARTS.exec(text.trim()) ?? [];
  const scheme = written.toLowerCase() === "https" ? "https" : "http";
  const url = URL.parse(`${scheme}://${authority || "localhost"}`);
  if (!url || url.username || authority.endsWith(":")) {
    throw new UserError(`"${text}" is not a URL; write one such as http://example.com/page, or just /page`);
  }
  const port = /:(\d+)$/.exec(authority)?.[1];
  const target = (rest[0] === "/" ? rest : `/${rest}`).toWellFormed().replace(/[^!-~]+/g, encodeURIComponent);
  const hostname = url.hostname.replace(/^\[(.*)\]$/, "$1");
  return { scheme, authority: url.host, hostname, port: port ? Number(port) : undefined, target };
}

/** No name is resolved: the request arrives where a server of that name listens, or else where any does. */
function chooseListen({ load }: Sites, { scheme, hostname, port }: Url): Listen {
  const all = (load.main.settings(servers).http?.settings(servers).servers ?? []).flatMap((server) => {
    const isNamed = namesOf(server).some(({ text }) => text === hostname);
    return listensOf(server).map((listen) => ({ listen, isNamed }));
  });
  const ranked = all.filter(({ listen }) => port === undefined || listen.port === port).map(({ listen, isNamed }) => {
    const speaksScheme = (listen.isTls ?? false) === (scheme === "https");
    const merits = [
      speaksScheme,
      listen.port === (scheme === "https" ? 443 : 80),
      listen.hostname === hostname,
      isNamed,
    ];
    return { listen, rank: [...merits, listen.hostname === ANY_IPV4].map(Number).join("") };
  });
  const best = ranked.sort((a, b) => b.rank.localeCompare(a.rank))[0];
  if (best) return best.listen;
  const ports = [...new Set(all.map(({ listen }) => listen.port))].filter(Boolean).join(", ");
  throw new UserError(ports ? `nothing listens on port ${port}; the ports are ${ports}` : "there is no server");
}

function headOf({ method = "GET", headers = [] }: Question, url: Url): string {
  const odd = headers.find((header) => !/^[^\s:]+:[^\r\n]*$/.test(header));
  if (odd !== undefined) throw new UserError(`${JSON.stringify(odd)} is not a header; write -H "Name: value"`);
  if (!/^[A-Z_-]+$/i.test(method)) throw new UserError(`${JSON.stringify(method)} is not a method; try GET or POST`);
  const host = headers.some((header) => /^host:/i.test(header)) ? [] : [`Host: ${url.authority}`];
  return encodeUtf8([`${method.toUpperCase()} ${url.target} HTTP/1.1`, ...host, ...headers, "", ""].join("\r\n"));
}

export function arrive(sites: Sites, question: Question): { endpoint: Endpoint; request: IncomingRequest } {
  const url = parseUrl(question.url);
  if (question.from !== undefined && !isIP(question.from)) throw new UserError(`"${question.from}" is no IP address`);
  const { hostname, port } = chooseListen(sites, url);
  const isGivenAddress = isIP(url.hostname) && sites.findEndpoint(url.hostname, port);
  const localAddress = isGivenAddress ? url.hostname : LOOPBACKS[hostname] ?? hostname;
  // A server of its own on loopback must not take a request that was meant for the wildcard.
  const endpoint = sites.findEndpoint(isGivenAddress ? localAddress : hostname, port);
  if (!endpoint) throw new UserError(`nothing listens on ${localAddress}:${port}`);
  const loopback = port === 0 ? UNIX_ADDRESS : localAddress.includes(":") ? "::1" : "127.0.0.1";
  const remoteAddress = question.from ?? loopback;
  const channel = channelWithoutClient({
    id: 1,
    scheme: url.scheme,
    remoteAddress,
    remotePort: CLIENT_PORT,
    localAddress,
    localPort: port,
  });
  const request = new IncomingRequest(channel);
  new HeadParser(request, endpoint.limits).feed(headOf(question, url));
  request.arrival = nextArrival();
  return { endpoint, request };
}
