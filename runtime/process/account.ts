/** Looks up the user to serve as, and becomes that user. */
import process from "node:process";
import { cString, decodeUtf8 } from "../common/bytes.ts";
import { UserError } from "../common/errors.ts";
import { ConfigError, type ConfigTree, type Position } from "../config/tree.ts";
import { DEFAULT_USER } from "../modules/process.ts";
import { IS_LINUX, libc } from "./system.ts";

export interface Account {
  /** A byte string. */
  name: string;
  uid: number;
  gid: number;
}

/** In `struct passwd` and `struct group` alike, the id follows two pointers. A user's group comes next. */
const ID_OFFSET = 16;
const MAX_GROUPS = 1024;
const PR_SET_KEEPCAPS = 8;
const CAPABILITY_VERSION = 0x20080522;
const CAP_NET_BIND_SERVICE = 1 << 10;

let mayBindLowPorts = false;

/** Without a group, it is the one of the user's name, as in nginx, or else the user's own. */
function findAccount(name: string, group: string | undefined, position: Position): Account {
  const { getpwnam, getgrnam } = libc();
  const user = getpwnam(cString(name));
  if (!user) throw ConfigError.at(position, `there is no user "${name}"; create it or name another`);
  const [uid, ownGid] = [ID_OFFSET, ID_OFFSET + 4].map((at) => new Deno.UnsafePointerView(user).getUint32(at));
  const named = getgrnam(cString(group ?? name));
  if (!named && group) throw ConfigError.at(position, `there is no group "${group}"; create it or name another`);
  return { name, uid, gid: named ? new Deno.UnsafePointerView(named).getUint32(ID_OFFSET) : ownGid };
}

/** Whom to become, if the process is root and is not to stay so. It is needed before the rest of the tree is read. */
export function servingAccount({ file, directives }: ConfigTree): Account | undefined {
  if (Deno.uid() !== 0) return undefined;
  const directive = directives.find(({ name }) => name === "user");
  const [name = DEFAULT_USER, group] = directive?.args ?? [];
  const account = name === "root" ? undefined : findAccount(name, group, directive ?? { file, line: 0 });
  return account?.uid === 0 ? undefined : account;
}

/** Sets this thread's capabilities. */
function setCapabilities(effective: number, permitted: number): boolean {
  const sets = new Uint32Array([effective, permitted, 0, 0, 0, 0]);
  return libc().capset?.(new Uint32Array([CAPABILITY_VERSION, 0]), sets) === 0;
}

/** Applies to every thread, and cannot be undone. Of root's powers, it keeps only that for `withLowPorts`. */
export function become({ name, uid, gid }: Account): void {
  libc().prctl?.(PR_SET_KEEPCAPS, 1n, 0n, 0n, 0n);
  const hasGroups = libc().initgroups(cString(name), gid) === 0;
  process.setgid?.(gid);
  process.setuid?.(uid);
  // In a container, root itself may lack the capability.
  mayBindLowPorts = IS_LINUX && setCapabilities(0, CAP_NET_BIND_SERVICE);
  const hasShedPowers = !IS_LINUX || mayBindLowPorts || setCapabilities(0, 0);
  if (!hasGroups || !hasShedPowers || Deno.uid() !== uid || Deno.gid() !== gid) {
    throw new UserError(`could not give up root for the user "${decodeUtf8(name)}"`);
  }
}

/** Lets `bind` open ports below 1024 after `become`. */
export function withLowPorts(bind: () => void): void {
  if (!mayBindLowPorts) return bind();
  setCapabilities(CAP_NET_BIND_SERVICE, CAP_NET_BIND_SERVICE);
  try {
    bind();
  } finally {
    setCapabilities(0, CAP_NET_BIND_SERVICE);
  }
}

/** Has root do synchronous work with no more rights than the account. */
export function withFileRightsOf<T>({ name, uid, gid }: Account, work: () => T): T {
  const { getgroups, setgroups, initgroups, seteuid, setegid } = libc();
  const groups = new Uint32Array(MAX_GROUPS);
  const count = getgroups(MAX_GROUPS, groups);
  try {
    if (initgroups(cString(name), gid) || setegid(gid) || seteuid(uid)) {
      throw new UserError(`could not act as the user "${decodeUtf8(name)}"`);
    }
    return work();
  } finally {
    seteuid(0);
    setegid(Deno.gid() ?? 0);
    setgroups(BigInt(Math.max(count, 0)), groups);
  }
}
