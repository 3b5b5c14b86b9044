import { libcWith } from "./open_libc.ts";
import type { Stream } from "./socket.ts";

const libc = libcWith({ send: { parameters: ["i32", "buffer", "usize", "i32"], result: "i32" } } as const);
/** MSG_DONTWAIT and MSG_NOSIGNAL, on Linux. */
const FLAGS = 0x4040;

let descriptorKey: symbol | undefined;

/** The only holder of its connection, so that it knows when the descriptor may have become another's. */
class DirectStream implements Stream {
  readonly #connection: Deno.Conn;
  #descriptor: number;

  constructor(connection: Deno.Conn, descriptor: number) {
    this.#connection = connection;
    this.#descriptor = descriptor;
  }

  read(buffer: Uint8Array): Promise<number | null> {
    return this.#connection.read(buffer);
  }

  write(bytes: Uint8Array): Promise<number> {
    return this.#connection.write(bytes);
  }

  writeNow(bytes: Uint8Array): number {
    return Math.max(0, libc().send(this.#descriptor, bytes as Uint8Array<ArrayBuffer>, BigInt(bytes.length), FLAGS));
  }

  closeWrite(): Promise<void> {
    return this.#connection.closeWrite();
  }

  close(): void {
    this.#descriptor = -1;
    this.#connection.close();
  }
}

/** If Deno shows it, which it does not document. */
export function descriptorOf(connection: Deno.Conn): number | undefined {
  descriptorKey ??= Object.getOwnPropertySymbols(connection).find((key) => key.description === "Deno.internal.fd");
  const descriptor: unknown = descriptorKey && Reflect.get(connection, descriptorKey);
  return Deno.build.os === "linux" && typeof descriptor === "number" && descriptor > 2 ? descriptor : undefined;
}

/** Adds `writeNow`, if the connection's descriptor is known. Use only the result. */
export function withDirectWrites(connection: Deno.Conn): Stream {
  const descriptor = descriptorOf(connection);
  return descriptor ? new DirectStream(connection, descriptor) : connection;
}
