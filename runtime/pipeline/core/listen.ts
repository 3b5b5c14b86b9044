import { isIP } from "node:net";
import ipaddr from "ipaddr.js";
import { ipOf, MAX_UNIX_PATH, resolveSync } from "../../common/libc.ts";
import { InvalidValue, type Position } from "../../config/tree.ts";
import { count, flag, hostAndPort, invalid, splitOption, within } from "../../config/values.ts";
import { isUnix } from "../../http/binding.ts";
import { UNIX_ADDRESS } from "../../http/request.ts";
import type { Load } from "../load.ts";
import type { Place } from "../module.ts";

export const ANY_IPV4 = "0.0.0.0";
export const ANY_IPV6 = "::";
/** Where this machine reaches a wildcard. */
export const LOOPBACKS: Record<string, string> = { [ANY_IPV4]: "127.0.0.1", [ANY_IPV6]: "::1" };

interface ListenOptions {
  isDefault?: boolean;
  isTls?: boolean;
  takesIpv4?: boolean;
  expectsProxyHeader?: boolean;
  isHttp2?: boolean;
  backlog?: number;
}

export interface Listen extends ListenOptions {
  hostname: string;
  port: number;
  position: Position;
}

const SOCKET_TUNING = ["bind", "deferred", "reuseport", "fastopen", "rcvbuf", "sndbuf", "so_keepalive"];

const portNumber = within(1, 65535);

/** A port, or a range such as 8000-8009. */
function readPorts(text: string): number[] {
  const [first, last = first, ...more] = text.split("-").map(portNumber);
  if (last < first || more.length > 0) invalid(text, "a port, or a range from low to high");
  return Array.from({ length: last - first + 1 }, (_, index) => first + index);
}

/** A thousand sites on one name look it up once. */
function knownHosts(): Map<string, string[]> {
  return new Map([["*", [ANY_IPV4]]]);
}

function addressesOf(host: string, load: Load): string[] {
  const known = load.shared(knownHosts);
  const found = known.get(host) ?? (isIP(host) ? [ipaddr.parse(host).toString()] : resolveSync(host, 0).map(ipOf));
  if (found.length === 0) throw new InvalidValue(`host "${host}" not found; give an address of this machine`);
  known.set(host, found);
  return [...new Set(found)];
}

function readUnixAddress(value: string, load: Load): string {
  if (value === UNIX_ADDRESS) invalid(value, 'a path after "unix:"');
  const path = load.absolute(value.slice(UNIX_ADDRESS.length));
  if (path.length <= MAX_UNIX_PATH) return UNIX_ADDRESS + path;
  throw new InvalidValue(`the socket's path "${path}" is longer than ${MAX_UNIX_PATH} bytes; shorten it`);
}

function readAddresses(value: string, load: Load): Pick<Listen, "hostname" | "port">[] {
  if (isUnix(value)) return [{ hostname: readUnixAddress(value, load), port: 0 }];
  const [, host = "*", ports = "80"] = /^(?:(.+):)?([\d-]+)$/.exec(value) ?? [value, value];
  const { host: name, port: strayPort } = hostAndPort(host);
  if (strayPort !== undefined) invalid(value, "an address with one port");
  return addressesOf(name, load).flatMap((hostname) => readPorts(ports).map((port) => ({ hostname, port })));
}

function readOptions(words: string[]): ListenOptions {
  const options: ListenOptions = {};
  for (const word of words) {
    const [name, value] = splitOption(word);
    if (word === "default_server" || word === "default") options.isDefault = true;
    else if (word === "ssl") options.isTls = true;
    else if (word === "proxy_protocol") options.expectsProxyHeader = true;
    else if (word === "http2") options.isHttp2 = true;
    else if (name === "backlog") options.backlog = count(value);
    else if (name === "ipv6only") options.takesIpv4 = !flag(value);
    else if (!SOCKET_TUNING.includes(name)) {
      invalid(word, '"default_server", "ssl", "http2", "proxy_protocol" or a socket option');
    }
  }
  return options;
}

/** A host name can stand for several addresses, and a range for several ports. */
export function readListen([address, ...words]: string[], { directive: position, load }: Place): Listen[] {
  if (words.includes("quic") || words.includes("http3")) {
    load.warn(position, "this listener is skipped, since bext has no HTTP/3; clients will use HTTP/2 or HTTP/1.1");
    return [];
  }
  const options = readOptions(words);
  return readAddresses(address, load).map(({ hostname, port }) => ({ hostname, port, position, ...options }));
}
