import { isIP } from "node:net";
import { decodeUtf8 } from "../common/bytes.ts";
import { hostAndPort, invalid } from "../config/values.ts";

export interface TcpAddress {
  name: string;
  hostname: string;
  /** Whether `hostname` is a name rather than an IP address. */
  isNamed: boolean;
  port: number;
}

/** `name` is how logs show it. */
export type UpstreamAddress = TcpAddress | { name: string; path: string };

export function tcpAddress(hostname: string, port: number): TcpAddress {
  const version = isIP(hostname);
  return { name: `${version === 6 ? `[${hostname}]` : hostname}:${port}`, hostname, isNamed: version === 0, port };
}

/** Reads `unix:/path` or `host:port`. */
export function upstreamAddress(name: string, defaultPort?: number): UpstreamAddress {
  if (/^unix:./i.test(name)) return { name, path: decodeUtf8(name.slice(5)) };
  const { host, port = defaultPort } = hostAndPort(name);
  if (name[0] === "[" ? isIP(host) !== 6 : !/^[\w.-]+$/.test(host)) invalid(name, "a host name or an IP address");
  return tcpAddress(host, port ?? invalid(name, "host:port, unix:/path or the name of an upstream"));
}
