/** The socket calls that Deno lacks, or has only as promises. The library is opened on first use. */
import { cString } from "./bytes.ts";
import { formatIpBytes } from "./ip_bytes.ts";
import { libcWith } from "./open_libc.ts";

const IS_MAC = Deno.build.os === "darwin";
const SYMBOLS = {
  socket: { parameters: ["i32", "i32", "i32"], result: "i32" },
  bind: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  listen: { parameters: ["i32", "i32"], result: "i32" },
  connect: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  sendto: { parameters: ["i32", "buffer", "usize", "i32", "buffer", "u32"], result: "i32" },
  dup: { parameters: ["i32"], result: "i32" },
  close: { parameters: ["i32"], result: "i32" },
  ioctl: { parameters: ["i32", "usize", "buffer"], result: "i32" },
  getaddrinfo: { parameters: ["buffer", "buffer", "buffer", "buffer"], result: "i32" },
  freeaddrinfo: { parameters: ["pointer"], result: "void" },
  strerror: { parameters: ["i32"], result: "pointer" },
  errno: { name: IS_MAC ? "__error" : "__errno_location", parameters: [], result: "pointer" },
} as const;

const [AF_UNIX, AF_INET] = [1, 2];
const SOCKET_TYPES = { stream: 1, datagram: 2 };
const [FIOCLEX, FIONBIO, MSG_DONTWAIT] = IS_MAC ? [0x20006601n, 0x8004667en, 0x80] : [0x5451n, 0x5421n, 0x40];
const [EACCES, EADDRINUSE, ECONNREFUSED] = IS_MAC ? [13, 48, 61] : [13, 98, 111];
const ERRORS = new Map([
  [EACCES, Deno.errors.PermissionDenied],
  [EADDRINUSE, Deno.errors.AddrInUse],
  [ECONNREFUSED, Deno.errors.ConnectionRefused],
]);
/** Offsets in `struct addrinfo`. */
const ADDRINFO = { size: 48, family: 4, type: 8, length: 16, address: IS_MAC ? 32 : 24, next: 40 };

export const MAX_UNIX_PATH: number = IS_MAC ? 103 : 107;

const libc = libcWith(SYMBOLS);

function viewOf(pointer: Deno.PointerValue): Deno.UnsafePointerView {
  if (!pointer) throw new Error("the C library returned a null pointer");
  return new Deno.UnsafePointerView(pointer);
}

/** Turns a failed call into the error that Deno would throw. */
export function checked(result: number): number {
  if (result >= 0) return result;
  const code = viewOf(libc().errno()).getInt32();
  throw new (ERRORS.get(code) ?? Error)(`${viewOf(libc().strerror(code)).getCString()} (os error ${code})`);
}

export interface SocketAddress {
  family: number;
  /** A `struct sockaddr`. */
  bytes: Uint8Array<ArrayBuffer>;
}

/** `path` is a byte string. */
export function unixAddress(path: string): SocketAddress {
  return { family: AF_UNIX, bytes: cString((IS_MAC ? "\0\x01" : "\x01\0") + path) };
}

/** Asks the system's resolver and waits, so it is for loading a configuration. Empty if the name is unknown. */
export function resolveSync(host: string, port: number): SocketAddress[] {
  const hints = new Int32Array(ADDRINFO.size / 4);
  hints[ADDRINFO.type / 4] = SOCKET_TYPES.stream;
  const result = new BigUint64Array(1);
  if (libc().getaddrinfo(cString(host), cString(String(port)), hints, result) !== 0) return [];
  const first = Deno.UnsafePointer.create(result[0]);
  const found: SocketAddress[] = [];
  for (let entry = first; entry; entry = viewOf(entry).getPointer(ADDRINFO.next)) {
    const fields = viewOf(entry);
    const bytes = new Uint8Array(fields.getUint32(ADDRINFO.length));
    viewOf(fields.getPointer(ADDRINFO.address)).copyInto(bytes);
    found.push({ family: fields.getInt32(ADDRINFO.family), bytes });
  }
  libc().freeaddrinfo(first);
  return found;
}

export function ipOf({ family, bytes }: SocketAddress): string {
  return formatIpBytes(family === AF_INET ? bytes.subarray(4, 8) : bytes.subarray(8, 24));
}

/** Child processes must not inherit a socket. */
function keptFromChildren(descriptor: number): number {
  libc().ioctl(descriptor, FIOCLEX, null);
  return descriptor;
}

export function duplicate(descriptor: number): number {
  return keptFromChildren(checked(libc().dup(descriptor)));
}

export function closeDescriptor(descriptor: number): void {
  libc().close(descriptor);
}

/** A socket for one address. No call on it waits. */
export class RawSocket {
  readonly descriptor: number;

  constructor(readonly address: SocketAddress, type: keyof typeof SOCKET_TYPES) {
    this.descriptor = keptFromChildren(checked(libc().socket(address.family, SOCKET_TYPES[type], 0)));
    libc().ioctl(this.descriptor, FIONBIO, new Int32Array([1]));
  }

  listen(backlog: number): void {
    checked(libc().bind(this.descriptor, this.address.bytes, this.address.bytes.length));
    checked(libc().listen(this.descriptor, backlog));
  }

  connect(): void {
    checked(libc().connect(this.descriptor, this.address.bytes, this.address.bytes.length));
  }

  /** `datagram` is a byte string. */
  send(datagram: string): void {
    const { bytes } = this.address;
    checked(
      libc().sendto(this.descriptor, cString(datagram), BigInt(datagram.length), MSG_DONTWAIT, bytes, bytes.length),
    );
  }

  close(): void {
    libc().close(this.descriptor);
  }
}
