/** Listening sockets as bare descriptors, which processes hand to one another. Linux only. */
import ipaddr from "ipaddr.js";
import { toByteString } from "./bytes.ts";
import { checked, closeDescriptor, ipOf, RawSocket, type SocketAddress, unixAddress } from "./libc.ts";
import { libcWith } from "./open_libc.ts";

const libc = libcWith({
  getsockname: { parameters: ["i32", "buffer", "buffer"], result: "i32" },
  getsockopt: { parameters: ["i32", "i32", "i32", "buffer", "buffer"], result: "i32" },
  setsockopt: { parameters: ["i32", "i32", "i32", "buffer", "u32"], result: "i32" },
  listen: { parameters: ["i32", "i32"], result: "i32" },
  ioctl: { parameters: ["i32", "usize", "buffer"], result: "i32" },
  dup3: { parameters: ["i32", "i32", "i32"], result: "i32" },
});

const [AF_UNIX, AF_INET, AF_INET6] = [1, 2, 10];
const [FIONCLEX, FIOCLEX, O_CLOEXEC] = [0x5450n, 0x5451n, 0x80000];
const UNIX = "unix:";

type Option = readonly [level: number, name: number];
const SO_REUSEADDR: Option = [1, 2];
const SO_ACCEPTCONN: Option = [1, 30];
const IPV6_V6ONLY: Option = [41, 26];

/** The variable in which nginx hands sockets to its successor, as in "6;7;". */
export const SOCKETS_VARIABLE = "NGINX";

export interface ListenAddress {
  /** An IP address, or "unix:" and a path, as a byte string. */
  hostname: string;
  /** Zero for a Unix socket. */
  port: number;
  /** Of `[::]`: it occupies the IPv4 port too. */
  takesIpv4?: boolean;
}

function isOn(descriptor: number, option: Option): boolean {
  const value = new Int32Array(1);
  return libc().getsockopt(descriptor, ...option, value, new Uint32Array([4])) === 0 && value[0] !== 0;
}

function set(descriptor: number, option: Option, value: boolean): void {
  checked(libc().setsockopt(descriptor, ...option, new Int32Array([Number(value)]), 4));
}

function socketAddressOf({ hostname, port }: ListenAddress): SocketAddress {
  if (hostname.startsWith(UNIX)) return unixAddress(hostname.slice(UNIX.length));
  const ip = ipaddr.parse(hostname).toByteArray();
  const [family, size, ipAt] = ip.length === 4 ? [AF_INET, 16, 4] : [AF_INET6, 28, 8];
  const bytes = new Uint8Array(size);
  bytes.set([family, 0, port >> 8, port & 255]);
  bytes.set(ip, ipAt);
  return { family, bytes };
}

export class ListeningSocket {
  private constructor(readonly descriptor: number, readonly address: ListenAddress) {}

  /** Undefined if the descriptor is anything else. */
  static at(descriptor: number): ListeningSocket | undefined {
    const bytes = new Uint8Array(128);
    if (!isOn(descriptor, SO_ACCEPTCONN)) return undefined;
    if (libc().getsockname(descriptor, bytes, new Uint32Array([bytes.length])) !== 0) return undefined;
    const [family] = bytes;
    if (family === AF_UNIX) {
      const path = toByteString(bytes.subarray(2, bytes.indexOf(0, 2)));
      return new ListeningSocket(descriptor, { hostname: UNIX + path, port: 0 });
    }
    const hostname = ipOf({ family, bytes });
    const takesIpv4 = hostname === "::" && !isOn(descriptor, IPV6_V6ONLY);
    return new ListeningSocket(descriptor, { hostname, port: bytes[2] << 8 | bytes[3], takesIpv4 });
  }

  /** As nginx opens it, which Deno cannot: `[::]` leaves IPv4 alone unless it is told otherwise. */
  static open(address: ListenAddress, backlog: number): ListeningSocket {
    const socket = new RawSocket(socketAddressOf(address), "stream");
    // Anyone who can reach a Unix socket's folder may connect.
    const mask = Deno.umask(0o111);
    try {
      set(socket.descriptor, SO_REUSEADDR, true);
      if (socket.address.family === AF_INET6) set(socket.descriptor, IPV6_V6ONLY, !address.takesIpv4);
      socket.listen(backlog);
    } catch (error) {
      socket.close();
      throw error;
    } finally {
      Deno.umask(mask);
    }
    return new ListeningSocket(socket.descriptor, address);
  }

  setBacklog(backlog: number): void {
    checked(libc().listen(this.descriptor, backlog));
  }

  setInheritable(isInheritable: boolean): void {
    libc().ioctl(this.descriptor, isInheritable ? FIONCLEX : FIOCLEX, null);
  }

  /** Makes another descriptor lead to this socket. */
  copyTo(descriptor: number): void {
    checked(libc().dup3(this.descriptor, descriptor, O_CLOEXEC));
  }

  close(): void {
    closeDescriptor(this.descriptor);
  }
}

/** The process that `spawn` starts, with the environment that it is given, inherits the sockets. */
export function bequeath<T>(sockets: readonly ListeningSocket[], spawn: (env: Record<string, string>) => T): T {
  const env = Deno.env.toObject();
  if (sockets.length > 0) env[SOCKETS_VARIABLE] = sockets.map(({ descriptor }) => `${descriptor};`).join("");
  for (const socket of sockets) socket.setInheritable(true);
  try {
    return spawn(env);
  } finally {
    for (const socket of sockets) socket.setInheritable(false);
  }
}
