/**
 * Gives the embedded PHP real file locks. By itself it only pretends to lock, and two instances would then lose
 * session writes and corrupt an SQLite database.
 */
import { libcWith } from "../common/open_libc.ts";

const libc = libcWith({
  flock: { parameters: ["i32", "i32"], result: "i32" },
  fcntl: { parameters: ["i32", "i32", "buffer"], result: "i32" },
});

/** WebAssembly's F_GETLK, F_SETLK and F_SETLKW, and their numbers on 64-bit Linux, where `struct flock` is the same. */
const LOCK_COMMANDS = new Map([[12, 5], [13, 6], [14, 7]]);
const FLOCK_BYTES = 32;

interface Heap {
  get(index: number): number;
  set(index: number, value: number): void;
}

interface Emscripten {
  errnoCodes: { EAGAIN: number };
  memory: { HEAPU8: Heap; HEAPU32: Heap };
  FS: { getStream(fd: number): { nfd?: number } | undefined };
  wasmImports: {
    builtin_fd_close(fd: number): number;
    builtin_fcntl64(fd: number, command: number, args: number): number;
  };
}

interface SystemCalls {
  flock(fd: number, operation: number): number;
  fcntl64(fd: number, command: number, args: number): number;
  fd_close(fd: number): number;
  js_release_file_locks(): void;
}

export function bindFileLocks({ errnoCodes, memory, FS, wasmImports }: Emscripten): SystemCalls {
  const isLinux = Deno.build.os === "linux";
  const outcome = (result: number): number => result === 0 ? 0 : -errnoCodes.EAGAIN;
  return {
    flock(fd, operation) {
      const hostFd = FS.getStream(fd)?.nfd;
      return hostFd === undefined ? 0 : outcome(libc().flock(hostFd, operation));
    },
    fcntl64(fd, command, args) {
      const [hostFd, hostCommand] = [FS.getStream(fd)?.nfd, LOCK_COMMANDS.get(command)];
      if (!isLinux || hostFd === undefined || !hostCommand) return wasmImports.builtin_fcntl64(fd, command, args);
      const at = memory.HEAPU32.get(args >>> 2);
      const range = new Uint8Array(FLOCK_BYTES).map((_, i) => memory.HEAPU8.get(at + i));
      const result = libc().fcntl(hostFd, hostCommand, range);
      range.forEach((byte, i) => memory.HEAPU8.set(at + i, byte));
      return outcome(result);
    },
    fd_close: wasmImports.builtin_fd_close,
    // Closing a file releases its locks.
    js_release_file_locks() {},
  };
}
