/** Deno cannot share a Unix listener between threads, so each worker accepts from a copy of one descriptor. */
import { createServer } from "node:net";
import { decodeUtf8 } from "../common/bytes.ts";
import { closeDescriptor, duplicate, RawSocket, type SocketAddress, unixAddress } from "../common/libc.ts";
import { NodeStream } from "../common/node_stream.ts";
import type { AcceptEvents, Binding, HeldSocket, StopAccepting } from "./binding.ts";
import { UNIX_ADDRESS } from "./request.ts";

/** Whether the file is a socket that a dead server left behind. */
function isStale(file: string, address: SocketAddress): boolean {
  const probe = new RawSocket(address, "stream");
  try {
    if (Deno.lstatSync(file).isSocket) probe.connect();
    return false;
  } catch (error) {
    return error instanceof Deno.errors.ConnectionRefused;
  } finally {
    probe.close();
  }
}

function pathOf(hostname: string): string {
  return hostname.slice(UNIX_ADDRESS.length);
}

export function removeIfStale(hostname: string): void {
  const file = decodeUtf8(pathOf(hostname));
  if (isStale(file, unixAddress(pathOf(hostname)))) Deno.removeSync(file);
}

function openUnixSocket({ hostname, backlog }: Binding): number {
  removeIfStale(hostname);
  const socket = new RawSocket(unixAddress(pathOf(hostname)), "stream");
  // As in nginx, the folder's permissions decide who may connect. A chmod could be led astray by a link.
  const mask = Deno.umask(0o111);
  try {
    socket.listen(backlog);
  } catch (error) {
    socket.close();
    throw error;
  } finally {
    Deno.umask(mask);
  }
  return socket.descriptor;
}

export function holdUnixSocket(binding: Binding, inherited?: number): HeldSocket {
  const file = decodeUtf8(pathOf(binding.hostname));
  const descriptor = inherited === undefined ? openUnixSocket(binding) : duplicate(inherited);
  return {
    descriptor,
    close(isShared): void {
      closeDescriptor(descriptor);
      try {
        if (!isShared) Deno.removeSync(file);
      } catch { /* Without root it may have to stay, and the next start replaces it. */ }
    },
  };
}

export function acceptUnix({ hostname, backlog, descriptor }: Binding, events: AcceptEvents): StopAccepting {
  if (descriptor === undefined) throw new Error(`nothing holds the socket ${hostname}`);
  const ends = { remoteAddress: UNIX_ADDRESS, remotePort: 0, localAddress: hostname, localPort: 0 };
  const server = createServer({ allowHalfOpen: true }, (socket) => events.onConnection(new NodeStream(socket), ends));
  server.on("error", events.onError).listen({ fd: duplicate(descriptor) }, backlog);
  return () => Promise.resolve(void server.close());
}
