/** Compiles a directive tree into what serves requests. The result never changes; a reload makes a new one. */
import type { ConfigTree, Position } from "../config/tree.ts";
import type { Binding } from "../http/binding.ts";
import type { Endpoint } from "../http/endpoint.ts";
import { Address } from "./address.ts";
import { type ErrorLog, errorLogOf } from "./core/error_log.ts";
import { ANY_IPV4, ANY_IPV6, type Listen } from "./core/listen.ts";
import { listensOf, namesOf, serversOf } from "./core/servers.ts";
import { countsIfShown } from "./core/status.ts";
import { type Host, Load } from "./load.ts";
import { buildServer, type Server } from "./phases.ts";
import type { Registry } from "./registry.ts";

/** Linux's usual limit, to which a larger value is cut. nginx's 511 drops connections in bursts. */
const DEFAULT_BACKLOG = 4096;

export interface SiteBinding extends Binding {
  position: Position;
  isTls: boolean;
  /** It opens before the sites' services start, and closes after their last request. */
  isAdmin: boolean;
}

export class Sites {
  readonly load: Load;
  readonly errorLog: ErrorLog;
  /** By port, then by address. Unix sockets are under port zero. */
  readonly #addresses = new Map<number, Map<string, Address>>();

  /** Throws a ConfigError that lists the problems. */
  constructor(tree: ConfigTree, registry: Registry, host: Host) {
    const load = this.load = new Load(tree, registry, host);
    load.read(load.main);
    for (const module of registry.modules) load.defaultsOf(module);
    const adminServers = registry.modules.flatMap((module) => module.adminServer?.(load) ?? []);
    const built: Server[] = [];
    for (const scope of [...serversOf(load), ...adminServers]) {
      const names = namesOf(scope);
      const server = buildServer(scope, names[0].text.replace(/^\./, ""));
      if (!adminServers.includes(scope)) built.push(server);
      for (const listen of listensOf(scope)) {
        const onPort = this.#addresses.get(listen.port) ?? new Map<string, Address>();
        const address = onPort.get(listen.hostname) ?? new Address(listen, server);
        this.#addresses.set(listen.port, onPort.set(listen.hostname, address));
        address.add(server, listen, names);
      }
    }
    const counts = countsIfShown(load);
    for (const address of this.#addresses.values().flatMap((onPort) => onPort.values())) {
      if (!adminServers.includes(address.defaultServer.location.scope)) address.counts = counts;
      for (const module of registry.modules) address.tls ??= module.secure?.(address);
    }
    for (const module of registry.modules) module.complete?.(load, built);
    this.errorLog = errorLogOf(load.main);
    load.variables.bindReferences(load);
    load.throwIfProblems();
  }

  /**
   * The sockets to open. A wildcard covers the other addresses on its port, and `[::]` covers IPv4 too, since Deno
   * cannot open an IPv6-only socket. `findEndpoint` sorts the connections out again. On `ipv6OnlyPorts`, such a socket
   * is there already.
   */
  bindings(hasIpv6: boolean, ipv6OnlyPorts: readonly number[] = []): SiteBinding[] {
    return [...this.#addresses.values()].flatMap((onPort) => {
      const all = [...onPort.values()].map((address) => address.listen);
      const isIpv4 = ({ hostname }: Listen): boolean => !hostname.includes(":");
      const isIpv6Only = ipv6OnlyPorts.includes(all[0].port);
      const usable = hasIpv6 || isIpv6Only || !all.some(isIpv4) ? all : all.filter(isIpv4);
      const wildcard = usable.find(({ hostname }) => hostname === ANY_IPV6);
      const hasAnyIpv4 = onPort.has(ANY_IPV4);
      const needed = usable.filter((listen) => {
        if (!isIpv4(listen)) return !wildcard || listen === wildcard;
        return (!wildcard || isIpv6Only) && (!hasAnyIpv4 || listen.hostname === ANY_IPV4);
      });
      return needed.map(({ hostname, port, backlog = DEFAULT_BACKLOG, position }) => {
        const address = onPort.get(hostname);
        const isAdmin = address?.defaultServer.location.scope.parent === this.load.main;
        return { hostname, port, backlog, position, isTls: address?.tls !== undefined, isAdmin };
      });
    });
  }

  findEndpoint(localAddress: string, localPort: number): Endpoint | undefined {
    const onPort = this.#addresses.get(localPort);
    const exact = onPort?.get(localAddress);
    if (exact || !onPort) return exact;
    const anyIpv6 = onPort.get(ANY_IPV6);
    if (localAddress.includes(":")) return anyIpv6;
    return onPort.get(ANY_IPV4) ?? (anyIpv6?.listen.takesIpv4 ? anyIpv6 : undefined);
  }
}
