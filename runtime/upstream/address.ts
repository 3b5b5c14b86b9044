import { isIP } from "node:net";
import { decodeUtf8 } from "../common/bytes.ts";
import { hostAndPort, invalid } from "../config/values.ts";

export interface TcpAddress {
  name: string;
  /** An IP address or a host name. */
  hostname: string;
  port: number;
}

/** `name` is how logs show it. */
export type UpstreamAddress = TcpAddress | { name: string; path: string };

export function tcpAddress(hostname: string, port: number): TcpAddress {
  return { name: `${hostname.includes(":") ? `[${hostname}]` : hostname}:${port}`, hostname, port };
}

/** Reads `unix:/path` or `host:port`. */
export function upstreamAddress(name: string, defaultPort?: number): UpstreamAddress {
  if (/^unix:./i.test(name)) return { name, path: decodeUtf8(name.slice(5)) };
  const { host, port = defaultPort } = hostAndPort(name);
  if (name[0] === "[" ? isIP(host) !== 6 : !/^[\w.-]+$/.test(host)) invalid(name, "a host name or an IP address");
  return tcpAddress(host, port ?? invalid(name, "host:port, unix:/path or the name of an upstream"));
}

export function hasHostName(address: UpstreamAddress): address is TcpAddress {
  return "hostname" in address && isIP(address.hostname) === 0;
}
