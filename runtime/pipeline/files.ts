/** Asks the file system about paths, which are byte strings here. */
import { existsSync } from "node:fs";
import { decodeUtf8, encodeUtf8 } from "../common/bytes.ts";
import { systemCause } from "../common/errors.ts";
import { latestArrival } from "../http/request.ts";
import { linkRuleFor } from "./core/symlinks.ts";
import type { Exchange } from "./exchange.ts";
import { statByRule } from "./link_walk.ts";

const MAX_REMEMBERED = 256;
/** A second write within the timestamps' resolution would leave them as they are. */
const SETTLING_MS = 2000;

export interface FileState {
  kind: "file" | "directory" | "other";
  size: number;
  modifiedAt: number;
  /** The last change of content or metadata. Deno gives it in whole seconds. */
  changedAt: number;
  device: number;
  inode: number;
  isExecutable: boolean;
  /** Set under `disable_symlinks`. Whoever opens the path must make sure of getting this very inode. */
  isVetted?: true;
}

export interface FileFault {
  kind: "missing" | "forbidden" | "failed";
  cause: string;
}

/** By error code, which both Deno's and Node's functions give. */
const FAULT_KINDS: Record<string, FileFault["kind"]> = {
  ENOENT: "missing",
  ENOTDIR: "missing",
  EACCES: "forbidden",
  EPERM: "forbidden",
  ELOOP: "forbidden",
};

/** By path: the last answer, and the arrival number at which it was read. Undefined: absent, for an unasked reason. */
const remembered = new Map<string, { readAt: number; state: FileState | FileFault | undefined }>();

export function stateOf(info: Deno.FileInfo): FileState {
  return {
    kind: info.isFile ? "file" : info.isDirectory ? "directory" : "other",
    size: info.size,
    modifiedAt: info.mtime?.getTime() ?? 0,
    changedAt: info.ctime?.getTime() ?? Infinity,
    device: info.dev,
    inode: info.ino ?? 0,
    isExecutable: ((info.mode ?? 0) & 0o100) !== 0,
  };
}

/** Whether two states are of one file with the same content, as far as its metadata tells. */
export function isSameFile(a: FileState, b: FileState): boolean {
  return isSameInode(a, b) && a.size === b.size && a.modifiedAt === b.modifiedAt && a.changedAt === b.changedAt;
}

export function isSameInode(a: FileState, b: FileState): boolean {
  return a.inode === b.inode && a.device === b.device;
}

/** Whether a copy that is read from now on can be trusted for as long as the state stays the same. */
export function isSettled({ changedAt }: FileState): boolean {
  return Date.now() - changedAt >= SETTLING_MS;
}

export function faultOf(error: unknown): FileFault {
  const cause = encodeUtf8(systemCause(error));
  const code = error instanceof Error && "code" in error ? String(error.code) : "";
  return { kind: FAULT_KINDS[code] ?? (/too long/i.test(cause) ? "missing" : "failed"), cause };
}

/** The path as Deno takes it. Undefined if it is not UTF-8, since decoding would turn it into another file's name. */
export function systemPath(path: string): string | undefined {
  const decoded = decodeUtf8(path);
  return (decoded === path || encodeUtf8(decoded) === path) && !path.includes("\0") ? decoded : undefined;
}

/** For files that the configuration names. Those that a request names go through `examine` or `probe`. */
export function stat(path: string): FileState | FileFault {
  const name = systemPath(path);
  if (name === undefined) return { kind: "missing", cause: "the name is not UTF-8" };
  try {
    return stateOf(Deno.statSync(name));
  } catch (error) {
    return faultOf(error);
  }
}

/** Undefined unless `disable_symlinks` restricts this path, or a trace stands in for the file system. */
function vet(path: string, exchange: Exchange): FileState | FileFault | undefined {
  if (exchange.trace?.imagine) return exchange.trace.imagine(path);
  const restriction = linkRuleFor(path, exchange);
  if (!restriction || systemPath(path) === undefined) return undefined;
  const { rule, trusted } = restriction;
  const start = decodeUtf8(path.slice(0, trusted)) || (path[0] === "/" ? "/" : ".");
  try {
    return { ...stateOf(statByRule(start, decodeUtf8(path.slice(trusted)), rule)), isVetted: true };
  } catch (error) {
    return faultOf(error);
  }
}

function remember<S extends FileState | FileFault | undefined>(path: string, state: S): S {
  if (remembered.size >= MAX_REMEMBERED) remembered.clear();
  remembered.set(path, { readAt: latestArrival(), state });
  return state;
}

/** The file's state at some moment since the request arrived. Follows symbolic links, as far as the location allows. */
export function examine(path: string, exchange: Exchange): FileState | FileFault {
  const known = remembered.get(path);
  const state = vet(path, exchange) ??
    (known?.state && known.readAt >= exchange.filesSince ? known.state : remember(path, stat(path)));
  exchange.trace?.examined(path, state);
  return state;
}

function statIfPresent(path: string, exchange: Exchange): FileState | FileFault | undefined {
  const known = remembered.get(path);
  if (known && known.readAt >= exchange.filesSince) return known.state;
  const wasPresent = known?.state !== undefined && !("cause" in known.state);
  return remember(path, wasPresent || existsSync(decodeUtf8(path)) ? stat(path) : undefined);
}

/** The same, for a path that is often absent. A failed `stat` throws, which costs ten times what `exists` does. */
export function examineIfPresent(path: string, exchange: Exchange): FileState | FileFault | undefined {
  const state = vet(path, exchange) ?? statIfPresent(path, exchange);
  exchange.trace?.examined(path, state);
  return state?.kind === "missing" ? undefined : state;
}

/** The same, where a file that cannot be had counts as absent. */
export function probe(path: string, exchange: Exchange): FileState | undefined {
  const state = examineIfPresent(path, exchange);
  return state && "cause" in state ? undefined : state;
}
