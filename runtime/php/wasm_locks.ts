/**
 * Gives the embedded PHP real file locks. By itself it only pretends to lock, and two instances would then lose
 * session writes and corrupt an SQLite database.
 */

const LIBC_SYMBOLS = {
  flock: { parameters: ["i32", "i32"], result: "i32" },
  fcntl: { parameters: ["i32", "i32", "buffer"], result: "i32" },
} as const;

const LOCK_NB = 4;
const [F_GETLK, F_SETLK, F_SETLKW] = [12, 13, 14];
/** Linux's locks that belong to an open file. Ordinary ones belong to the process, which all instances share. */
const [F_OFD_GETLK, F_OFD_SETLK] = [36, 37];
/** `struct flock` is laid out alike in WebAssembly and on 64-bit Linux. Its last field must be zero. */
const [FLOCK_BYTES, FLOCK_PID_OFFSET] = [32, 24];
const RETRY_MS = 2;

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
  const libc = Deno.dlopen(isLinux ? "libc.so.6" : "libSystem.B.dylib", LIBC_SYMBOLS).symbols;
  const pause = new Int32Array(new SharedArrayBuffer(4));

  /** It waits in JavaScript, since a thread that waits in the kernel cannot be stopped. */
  function lock(attempt: () => number, waits: boolean): number {
    while (attempt() !== 0) {
      if (!waits) return -errnoCodes.EAGAIN;
      Atomics.wait(pause, 0, 0, RETRY_MS);
    }
    return 0;
  }

  return {
    flock(fd, operation) {
      const hostFd = FS.getStream(fd)?.nfd;
      return hostFd === undefined ? 0 : lock(() => libc.flock(hostFd, operation | LOCK_NB), !(operation & LOCK_NB));
    },
    fcntl64(fd, command, args) {
      const hostFd = isLinux && [F_GETLK, F_SETLK, F_SETLKW].includes(command) ? FS.getStream(fd)?.nfd : undefined;
      if (hostFd === undefined) return wasmImports.builtin_fcntl64(fd, command, args);
      const at = memory.HEAPU32.get(args >>> 2);
      const range = new Uint8Array(FLOCK_BYTES).map((_, i) => i < FLOCK_PID_OFFSET ? memory.HEAPU8.get(at + i) : 0);
      const hostCommand = command === F_GETLK ? F_OFD_GETLK : F_OFD_SETLK;
      const result = lock(() => libc.fcntl(hostFd, hostCommand, range), command === F_SETLKW);
      if (command === F_GETLK) range.forEach((byte, i) => memory.HEAPU8.set(at + i, byte));
      return result;
    },
    fd_close: wasmImports.builtin_fd_close,
    // Closing a file releases its locks.
    js_release_file_locks() {},
  };
}
