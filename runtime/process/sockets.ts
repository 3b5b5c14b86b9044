import { encodeUtf8 } from "../common/bytes.ts";
import { systemCause } from "../common/errors.ts";
import { ConfigError } from "../config/tree.ts";
import { adoptTcpSockets } from "../http/adopted_socket.ts";
import { type Binding, bindingName, type HeldSocket, isUnix } from "../http/binding.ts";
import { openSocket } from "../http/tcp_socket.ts";
import { holdUnixSocket } from "../http/unix_socket.ts";
import type { SiteBinding } from "../pipeline/sites.ts";
import { inheritedFor, keepInherited } from "./inherited_sockets.ts";

export function hasIpv6(): boolean {
  try {
    Deno.listen({ hostname: "::1", port: 0 }).close();
    return true;
  } catch {
    return false;
  }
}

export function freePort(): number {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return listener.addr.port;
}

function adviceOn(error: unknown, { port }: Binding): string {
  if (port === 0) return "; its folder must exist and be writable, and nothing else may have that name";
  if (error instanceof Deno.errors.AddrInUse) return "; stop the program that holds the port, or choose another";
  if (error instanceof Deno.errors.PermissionDenied) return "; a port below 1024 needs a start as root";
  return error instanceof Deno.errors.AddrNotAvailable ? "; this machine does not have that address" : "";
}

function holdSocket(binding: SiteBinding): HeldSocket {
  const inherited = inheritedFor(binding);
  if (isUnix(binding.hostname)) return holdUnixSocket(binding, inherited[0]?.descriptor);
  return inherited.length > 0 ? adoptTcpSockets(inherited, binding.backlog) : openSocket(binding);
}

/** Holds the listening sockets without accepting, so that they outlive every worker. */
export class HeldSockets {
  readonly #held = new Map<string, HeldSocket>();

  /** Notes in each binding what workers need to join its socket. */
  hold(bindings: readonly SiteBinding[]): void {
    for (const binding of bindings) {
      const name = bindingName(binding);
      try {
        if (!this.#held.has(name)) this.#held.set(name, holdSocket(binding));
        binding.descriptor = this.#held.get(name)?.descriptor;
        binding.standIns = this.#held.get(name)?.standIns;
      } catch (error) {
        throw ConfigError.at(
          binding.position,
          encodeUtf8(`cannot listen on ${name} (${systemCause(error)})${adviceOn(error, binding)}`),
        );
      }
    }
  }

  /** `areShared` says that another server goes on with the sockets that are closed here. */
  keepOnly(bindings: readonly Binding[], areShared = false): void {
    keepInherited(bindings);
    const wanted = new Set(bindings.map(bindingName));
    for (const [name, socket] of this.#held) {
      if (wanted.has(name)) continue;
      socket.close(areShared);
      this.#held.delete(name);
    }
  }
}
