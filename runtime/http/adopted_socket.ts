/**
 * Deno cannot listen on a descriptor, and `node:net`, which can, is slower. But whoever joins a `loadBalanced` address
 * gets a copy of the descriptor that first opened it. So a stand-in address is opened, and the socket put in its place.
 */
import { ListeningSocket } from "../common/listening_socket.ts";
import type { HeldSocket } from "./binding.ts";
import { openSocket } from "./tcp_socket.ts";

function adopt(socket: ListeningSocket, backlog: number): { standIn: string; listener: Deno.Listener } {
  const { descriptor } = socket;
  const standIn = `127.${128 | descriptor >> 16}.${descriptor >> 8 & 255}.${descriptor & 255}`;
  const listener = openSocket({ hostname: standIn, port: 0, backlog: 1 });
  for (const { name } of [...Deno.readDirSync("/proc/self/fd")]) {
    const address = ListeningSocket.at(Number(name))?.address;
    if (address?.hostname === standIn && address.port === listener.addr.port) socket.copyTo(Number(name));
  }
  socket.setBacklog(backlog);
  return { standIn, listener };
}

export function adoptTcpSockets(sockets: readonly ListeningSocket[], backlog: number): HeldSocket {
  const adopted = sockets.map((socket) => adopt(socket, backlog));
  return {
    standIns: adopted.map(({ standIn }) => standIn),
    close: () => adopted.forEach(({ listener }) => listener.close()),
  };
}
