/** What Deno lacks: the user database, groups and capabilities, and descriptors that threads can share. */
import { libcWith } from "../common/open_libc.ts";

export const IS_LINUX = Deno.build.os === "linux";

const LIBC_SYMBOLS = {
  getpwnam: { parameters: ["buffer"], result: "pointer" },
  getgrnam: { parameters: ["buffer"], result: "pointer" },
  initgroups: { parameters: ["buffer", "u32"], result: "i32" },
  getgroups: { parameters: ["i32", "buffer"], result: "i32" },
  setgroups: { parameters: ["usize", "buffer"], result: "i32" },
  seteuid: { parameters: ["u32"], result: "i32" },
  setegid: { parameters: ["u32"], result: "i32" },
  dup2: { parameters: ["i32", "i32"], result: "i32" },
  ioctl: { parameters: ["i32", "usize", "buffer"], result: "i32" },
  write: { parameters: ["i32", "buffer", "usize"], result: "isize" },
  prctl: { parameters: ["i32", "usize", "usize", "usize", "usize"], result: "i32", optional: true },
  capset: { parameters: ["buffer", "buffer"], result: "i32", optional: true },
} as const;

const FIOCLEX = IS_LINUX ? 0x5451n : 0x20006601n;

export const libc = libcWith(LIBC_SYMBOLS);

/** Makes the descriptor `kept` lead where `fresh` does. Child processes do not inherit it. */
export function repoint(kept: number, fresh: number): void {
  libc().dup2(fresh, kept);
  libc().ioctl(kept, FIOCLEX, null);
}
