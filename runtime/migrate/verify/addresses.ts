/** The addresses that a configuration listens on, and the spare ones that stand in for them. */
import { join } from "node:path";
import { encodeUtf8 } from "../../common/bytes.ts";
import type { Directive } from "../../config/tree.ts";
import { type Binding, bindingName, isUnix } from "../../http/binding.ts";
import { ssl } from "../../modules/ssl/mod.ts";
import type { Listen } from "../../pipeline/core/listen.ts";
import { listensOf, serversOf } from "../../pipeline/core/servers.ts";
import type { Load } from "../../pipeline/load.ts";
import type { Scope } from "../../pipeline/scope.ts";
import { hasIpv6 } from "../../process/sockets.ts";

export type Place = Pick<Binding, "hostname" | "port">;

/** What any server says of an address holds for all the servers on it. */
export interface Address extends Place {
  isTls: boolean;
  isHttp2: boolean;
  /** With `listen ... http2` and no TLS, nginx before 1.25 speaks nothing else. */
  isOnlyHttp2: boolean;
  expectsProxyHeader: boolean;
  defaultServer: Scope;
}

export type Moves = ReadonlyMap<Address, Place>;

export class Addresses {
  readonly #byName = new Map<string, Address>();
  readonly #listens = new Map<Directive, Listen[]>();

  constructor(load: Load) {
    for (const server of serversOf(load)) {
      this.#listens.set(server.directive, listensOf(server));
      for (const listen of listensOf(server)) this.#add(listen, server);
    }
  }

  #add(listen: Listen, server: Scope): void {
    const known = this.find(listen);
    const isOn = (name: string): boolean => (server.find(name) ?? server.parent?.find(name))?.args[0] === "on";
    const isTls = Boolean(known?.isTls || listen.isTls || server.settings(ssl).ssl);
    this.#byName.set(bindingName(listen), {
      hostname: listen.hostname,
      port: listen.port,
      isTls,
      isOnlyHttp2: !isTls && Boolean(known?.isOnlyHttp2 || listen.isHttp2),
      isHttp2: Boolean(known?.isHttp2 || listen.isHttp2 || isOn("http2")),
      expectsProxyHeader: Boolean(known?.expectsProxyHeader || listen.expectsProxyHeader),
      defaultServer: listen.isDefault || !known ? server : known.defaultServer,
    });
  }

  get all(): Address[] {
    return [...this.#byName.values()];
  }

  find(place: Place): Address | undefined {
    return this.#byName.get(bindingName(place));
  }

  /** Undefined for any directive but a server block. */
  listensIn(server: Directive): { listen: Listen; address: Address }[] | undefined {
    return this.#listens.get(server)?.map((listen) => ({ listen, address: this.find(listen) as Address }));
  }
}

/** Holds the ports until it is disposed of, so that no two are alike. */
export class SparePlaces {
  readonly #held: Deno.Listener[] = [];
  readonly #hasIpv6 = hasIpv6();

  /** Each address gets a place of its own, so that it keeps its own set of servers and its default. */
  movesFor(addresses: Addresses, folder: string): Moves {
    return new Map(addresses.all.map((address, index) => {
      if (!isUnix(address.hostname)) return [address, this.#port(address.hostname.includes(":"))];
      return [address, { hostname: `unix:${encodeUtf8(join(folder, `${index}.sock`))}`, port: 0 }];
    }));
  }

  #port(isIpv6: boolean): Place {
    const hostname = isIpv6 && this.#hasIpv6 ? "::1" : "127.0.0.1";
    for (;;) {
      const listener = Deno.listen({ hostname, port: 0 });
      const { port } = listener.addr;
      const isNew = this.#held.every(({ addr }) => (addr as Deno.NetAddr).port !== port);
      this.#held.push(listener);
      if (isNew) return { hostname, port };
    }
  }

  [Symbol.dispose](): void {
    for (const listener of this.#held) listener.close();
  }
}
