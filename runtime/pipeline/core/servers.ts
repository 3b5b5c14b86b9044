import { hostname as machineName } from "node:os";
import ipaddr from "ipaddr.js";
import { lowerAscii } from "../../common/bytes.ts";
import type { Pattern } from "../../config/pcre.ts";
import { InvalidValue, type Position } from "../../config/tree.ts";
import { count, flag, hostAndPort, invalid, splitOption, within } from "../../config/values.ts";
import { between, block, defineModule, many, type Place } from "../module.ts";
import type { Scope } from "../scope.ts";

export const ANY_IPV4 = "0.0.0.0";
export const ANY_IPV6 = "::";

export interface Listen {
  hostname: string;
  port: number;
  isDefault: boolean;
  takesIpv4: boolean;
  backlog?: number;
  position: Position;
}

export interface ServerName {
  text: string;
  pattern?: Pattern;
  position: Position;
}

const SOCKET_TUNING = ["bind", "deferred", "reuseport", "fastopen", "rcvbuf", "sndbuf", "so_keepalive"];
const MISSING_PROTOCOLS = ["ssl", "http2", "quic", "proxy_protocol"];

function listenAddress(value: string): { hostname: string; port: number } {
  if (value.startsWith("unix:")) throw new InvalidValue("listening on a Unix socket is not supported; use a TCP port");
  if (/^\d+$/.test(value)) return { hostname: ANY_IPV4, port: within(1, 65535)(value) };
  const { host, port = 80 } = hostAndPort(value);
  const address = host === "*" ? ANY_IPV4 : host === "localhost" ? "127.0.0.1" : host;
  if (!ipaddr.isValid(address)) invalid(value, 'a port, or an IP address, "localhost" or "*" with an optional port');
  return { hostname: ipaddr.parse(address).toString(), port };
}

function readListen([address, ...options]: string[], { directive }: Place): Listen {
  const listen: Listen = { ...listenAddress(address), isDefault: false, takesIpv4: false, position: directive };
  for (const option of options) {
    const [name, value] = splitOption(option);
    if (name === "default_server" || name === "default") listen.isDefault = true;
    else if (name === "backlog") listen.backlog = count(value);
    else if (name === "ipv6only") listen.takesIpv4 = !flag(value);
    else if (MISSING_PROTOCOLS.includes(name)) {
      throw new InvalidValue(`"listen ... ${name}" is not supported: bext speaks plain HTTP/1.0 and HTTP/1.1`);
    } else if (!SOCKET_TUNING.includes(name)) invalid(option, '"default_server" or a socket option');
  }
  return listen;
}

function readName(name: string, { directive: position, load }: Place): ServerName {
  // Hosts are matched in lower case, so a pattern with capitals could otherwise never match.
  if (name[0] === "~") return { text: name, pattern: load.pattern(name.slice(1), /[A-Z]/.test(name)), position };
  return { text: lowerAscii(name === "$hostname" ? machineName() : name), position };
}

/** Which server block answers on which address and to which names. */
export const servers = defineModule({
  name: "servers",
  directives: {
    http: { contexts: ["main"], args: block(0, 0, (_, at) => at.load.readBlock(at, "http")), inherit: "never" },
    server: {
      contexts: ["http"],
      args: block(0, 0, (_, at) => at.load.readBlock(at, "server")),
      collect: "servers",
      inherit: "never",
    },
    listen: {
      contexts: ["server"],
      args: between(1, Infinity, readListen),
      collect: "listens",
      approximated: "Socket tuning other than `backlog` has no effect. `[::]` also occupies the IPv4 port.",
    },
    server_name: { contexts: ["server"], args: many(readName), collect: "names" },
  },
  variables: { server_name: ({ server }) => server.name },
});

export function listensOf(server: Scope): Listen[] {
  const port = Deno.uid() === 0 ? 80 : 8000;
  return server.settings(servers).listens ??
    [{ hostname: ANY_IPV4, port, isDefault: false, takesIpv4: false, position: server.directive }];
}

export function namesOf(server: Scope): ServerName[] {
  return server.settings(servers).names?.flat() ?? [{ text: "", position: server.directive }];
}
