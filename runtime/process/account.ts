/** Looks up the user to serve as, and becomes that user. */
import process from "node:process";
import { decodeUtf8, fromByteString } from "../common/bytes.ts";
import { UserError } from "../common/errors.ts";
import { ConfigError, type Position } from "../config/tree.ts";

export interface Account {
  /** A byte string. */
  name: string;
  uid: number;
  gid: number;
}

const LIBC_SYMBOLS = {
  getpwnam: { parameters: ["buffer"], result: "pointer" },
  getgrnam: { parameters: ["buffer"], result: "pointer" },
  initgroups: { parameters: ["buffer", "u32"], result: "i32" },
} as const;

/** In `struct passwd` and `struct group` alike, the id follows two pointers. A user's group comes next. */
const ID_OFFSET = 16;

/** Deno has neither the user database nor a way to shed supplementary groups. */
function withLibc<T>(work: (libc: Deno.DynamicLibrary<typeof LIBC_SYMBOLS>["symbols"]) => T): T {
  const library = Deno.dlopen(Deno.build.os === "darwin" ? "libSystem.B.dylib" : "libc.so.6", LIBC_SYMBOLS);
  try {
    return work(library.symbols);
  } finally {
    library.close();
  }
}

function cString(text: string): Uint8Array<ArrayBuffer> {
  return new Uint8Array(fromByteString(`${text}\0`));
}

/** Without a group, it is the one of the user's name, as in nginx, or else the user's own. */
export function findAccount(name: string, group: string | undefined, position: Position): Account {
  return withLibc(({ getpwnam, getgrnam }) => {
    const user = getpwnam(cString(name));
    if (!user) throw ConfigError.at(position, `there is no user "${name}"; create it or name another`);
    const [uid, ownGid] = [ID_OFFSET, ID_OFFSET + 4].map((at) => new Deno.UnsafePointerView(user).getUint32(at));
    const named = getgrnam(cString(group ?? name));
    if (!named && group) throw ConfigError.at(position, `there is no group "${group}"; create it or name another`);
    return { name, uid, gid: named ? new Deno.UnsafePointerView(named).getUint32(ID_OFFSET) : ownGid };
  });
}

/** Applies to every thread, and cannot be undone. */
export function become({ name, uid, gid }: Account): void {
  const hasGroups = withLibc(({ initgroups }) => initgroups(cString(name), gid) === 0);
  process.setgid?.(gid);
  process.setuid?.(uid);
  if (!hasGroups || Deno.uid() !== uid || Deno.gid() !== gid) {
    throw new UserError(`could not give up root for the user "${decodeUtf8(name)}"`);
  }
}
