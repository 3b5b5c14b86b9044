/** The listening sockets that this process was started with. Sharing them with a predecessor loses no connection. */
import { ListeningSocket, SOCKETS_VARIABLE } from "../common/listening_socket.ts";
import { type Binding, bindingName } from "../http/binding.ts";
import { ANY_IPV6 } from "../pipeline/core/listen.ts";
import { IS_LINUX } from "./system.ts";

let sockets: ListeningSocket[] | undefined;

function takeFromEnvironment(): ListeningSocket[] {
  const list = Deno.env.get(SOCKETS_VARIABLE) ?? "";
  // Scripts use the same name for the path of the binary.
  if (!IS_LINUX || !/^(\d{1,9};)+$/.test(list)) return [];
  Deno.env.delete(SOCKETS_VARIABLE);
  const found = [...new Set(list.match(/\d+/g)?.map(Number))].flatMap((each) => ListeningSocket.at(each) ?? []);
  for (const socket of found) socket.setInheritable(false);
  return found;
}

/** For the main thread. The first call must come before any program is started, which would inherit them. */
export function inheritedSockets(): readonly ListeningSocket[] {
  return sockets ??= takeFromEnvironment();
}

/** With `reuseport`, nginx has one for each of its workers. */
export function inheritedFor(binding: Binding): ListeningSocket[] {
  return inheritedSockets().filter(({ address }) => bindingName(address) === bindingName(binding));
}

/** The ports on which `[::]` is inherited without IPv4. */
export function ipv6OnlyPorts(): number[] {
  return inheritedSockets().flatMap(({ address }) =>
    address.hostname === ANY_IPV6 && !address.takesIpv4 ? address.port : []
  );
}

export function keepInherited(bindings: readonly Binding[]): void {
  const kept = bindings.flatMap(inheritedFor);
  for (const socket of inheritedSockets()) if (!kept.includes(socket)) socket.close();
  sockets = kept;
}
