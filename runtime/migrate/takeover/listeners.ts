/** Which sockets listen, who holds them, and the copies that keep them open during a switch. */
import { decodeUtf8, toByteString } from "../../common/bytes.ts";
import { systemCause, UserError } from "../../common/errors.ts";
import { formatIpBytes } from "../../common/ip_bytes.ts";
import { checked, closeDescriptor } from "../../common/libc.ts";
import { type ListenAddress, ListeningSocket } from "../../common/listening_socket.ts";
import { libcWith } from "../../common/open_libc.ts";
import type { ConfigTree } from "../../config/tree.ts";
import { bindingName, isUnix } from "../../http/binding.ts";
import { removeIfStale } from "../../http/unix_socket.ts";
import { ANY_IPV4, ANY_IPV6 } from "../../pipeline/core/listen.ts";
import { listensOf, serversOf } from "../../pipeline/core/servers.ts";
import { readDryRun } from "../../process/dry_run.ts";
import { comesTrue, type Process, procFile } from "./processes.ts";

const libc = libcWith({ syscall: { parameters: ["isize", "isize", "isize", "isize"], result: "i32" } });
const [PIDFD_OPEN, PIDFD_GETFD] = [434n, 438n];
const BACKLOG = 4096;
const RELEASE_MS = 20_000;

export interface Listener extends ListenAddress {
  inode: string;
}

/** For people, and for comparing. */
export function nameOf(address: ListenAddress): string {
  return decodeUtf8(bindingName(address));
}

/** The sockets that nginx opens for a configuration: a wildcard covers its family's other addresses on that port. */
export function addressesOf(tree: ConfigTree): ListenAddress[] {
  const byName = Map.groupBy(serversOf(readDryRun(tree)).flatMap(listensOf), nameOf);
  return [...byName.values()].flatMap((listens) => {
    const [{ hostname, port }] = listens;
    const wildcard = hostname.includes(":") ? ANY_IPV6 : ANY_IPV4;
    if (hostname !== wildcard && byName.has(nameOf({ hostname: wildcard, port }))) return [];
    return { hostname, port, takesIpv4: listens.some(({ takesIpv4 }) => takesIpv4) };
  });
}

/** The kernel prints an address as 32-bit words. */
function ipOfHex(hex: string): string {
  const words = Uint32Array.from(hex.match(/.{8}/g) ?? [], (word) => parseInt(word, 16));
  return formatIpBytes(new Uint8Array(words.buffer));
}

export function allListeners(): Listener[] {
  // Only the IPv6 table may be missing. Any other failure must not pass for "nothing listens".
  const tables = Deno.readTextFileSync("/proc/net/tcp") + procFile("net", "tcp6");
  const tcp = tables.matchAll(/: (\w+):(\w+) \S+ 0A(?: +\S+){5} +(\d+)/g);
  const unix = toByteString(Deno.readFileSync("/proc/net/unix")).matchAll(/ 00010000 0001 01 +(\d+) (.+)/g);
  return [
    ...tcp.map(([, ip, port, inode]) => ({ hostname: ipOfHex(ip), port: parseInt(port, 16), inode })),
    ...unix.map(([, inode, path]) => ({ hostname: `unix:${path}`, port: 0, inode })),
  ];
}

/** By inode. Empty if the process has ended, or may not be looked at. */
function socketDescriptorsOf({ pid }: Process): Map<string, number> {
  const orNothing = <T>(read: () => T): T | undefined => {
    try {
      return read();
    } catch {
      return undefined;
    }
  };
  const entries = orNothing(() => [...Deno.readDirSync(`/proc/${pid}/fd`)]) ?? [];
  return new Map(entries.flatMap(({ name }) => {
    const inode = orNothing(() => /^socket:\[(\d+)\]$/.exec(Deno.readLinkSync(`/proc/${pid}/fd/${name}`))?.[1]);
    return inode ? [[inode, Number(name)]] : [];
  }));
}

export function listenersOf(processes: readonly Process[], among: readonly Listener[] = allListeners()): Listener[] {
  const held = processes.map(socketDescriptorsOf);
  return among.filter(({ inode }) => held.some((descriptors) => descriptors.has(inode)));
}

function borrow({ pid }: Process, descriptor: number): number {
  const handle = checked(libc().syscall(PIDFD_OPEN, BigInt(pid), 0n, 0n));
  try {
    return checked(libc().syscall(PIDFD_GETFD, BigInt(handle), BigInt(descriptor), 0n));
  } finally {
    closeDescriptor(handle);
  }
}

/** While this holds a socket, connections wait in its queue, even if no server is left to accept them. */
export class HeldListeners {
  #sockets: ListeningSocket[] = [];

  get sockets(): readonly ListeningSocket[] {
    return this.#sockets;
  }

  /** Adds copies of the processes' listening sockets. It throws if the system forbids that. */
  borrowFrom(processes: readonly Process[]): void {
    const wanted = new Set(allListeners().map(({ inode }) => inode));
    for (const inode of this.#inodes()) wanted.delete(inode);
    for (const process of processes) {
      for (const [inode, descriptor] of socketDescriptorsOf(process)) {
        const socket = wanted.delete(inode) && ListeningSocket.at(borrow(process, descriptor));
        if (socket) this.#sockets.push(socket);
      }
    }
  }

  /** Lets go of the sockets that are not exactly one of these, and returns those that it then lacks. */
  narrowTo(addresses: readonly ListenAddress[]): ListenAddress[] {
    const fits = ({ address }: ListeningSocket, wanted: ListenAddress): boolean =>
      nameOf(address) === nameOf(wanted) && (address.hostname !== ANY_IPV6 || address.takesIpv4 === wanted.takesIpv4);
    const kept = this.#sockets.filter((socket) => addresses.some((address) => fits(socket, address)));
    for (const socket of this.#sockets) if (!kept.includes(socket)) socket.close();
    this.#sockets = kept;
    return addresses.filter((address) => !kept.some((socket) => fits(socket, address)));
  }

  /** Binds each address in the moment that its server lets go of it. */
  async open(addresses: readonly ListenAddress[]): Promise<void> {
    let waiting = addresses;
    const tryAll = (): boolean => (waiting = waiting.filter((address) => !this.#tryToOpen(address))).length === 0;
    if (await comesTrue(RELEASE_MS, tryAll, 0)) return;
    throw new UserError(`another program holds ${waiting.map(nameOf).join(", ")}`);
  }

  #tryToOpen(address: ListenAddress): boolean {
    try {
      if (isUnix(address.hostname)) removeIfStale(address.hostname);
      this.#sockets.push(ListeningSocket.open(address, BACKLOG));
      return true;
    } catch (error) {
      if (error instanceof Deno.errors.AddrInUse) return false;
      throw new UserError(`cannot listen on ${nameOf(address)} (${systemCause(error)})`);
    }
  }

  #inodes(): string[] {
    return this.#sockets.map(({ descriptor }) => String(Deno.statSync(`/proc/self/fd/${descriptor}`).ino));
  }

  [Symbol.dispose](): void {
    this.narrowTo([]);
  }
}
