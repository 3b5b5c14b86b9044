/** Asks the file system about paths, which are byte strings here. */
import { existsSync } from "node:fs";
import { decodeUtf8, encodeUtf8 } from "../common/bytes.ts";
import { systemCause } from "../common/errors.ts";
import { latestArrival } from "../http/request.ts";
import type { Exchange } from "./exchange.ts";

const MAX_REMEMBERED = 256;

export interface FileState {
  kind: "file" | "directory" | "other";
  size: number;
  modifiedAt: number;
  /** The last change of content or metadata. Deno gives it in whole seconds. */
  changedAt: number;
  inode: number;
  isExecutable: boolean;
}

export interface FileFault {
  kind: "missing" | "forbidden" | "failed";
  cause: string;
}

/** By path: the last answer, and the arrival number at which it was read. Undefined: absent, for an unasked reason. */
const remembered = new Map<string, { readAt: number; state: FileState | FileFault | undefined }>();

export function stateOf(info: Deno.FileInfo): FileState {
  return {
    kind: info.isFile ? "file" : info.isDirectory ? "directory" : "other",
    size: info.size,
    modifiedAt: info.mtime?.getTime() ?? 0,
    changedAt: info.ctime?.getTime() ?? Infinity,
    inode: info.ino ?? 0,
    isExecutable: ((info.mode ?? 0) & 0o100) !== 0,
  };
}

export function faultOf(error: unknown): FileFault {
  const cause = encodeUtf8(systemCause(error));
  if (error instanceof Deno.errors.PermissionDenied || error instanceof Deno.errors.FilesystemLoop) {
    return { kind: "forbidden", cause };
  }
  const isMissing = error instanceof Deno.errors.NotFound || error instanceof Deno.errors.NotADirectory ||
    /too long/i.test(cause);
  return { kind: isMissing ? "missing" : "failed", cause };
}

/** The path as Deno takes it. Undefined if it is not UTF-8, since decoding would turn it into another file's name. */
export function systemPath(path: string): string | undefined {
  const decoded = decodeUtf8(path);
  return (decoded === path || encodeUtf8(decoded) === path) && !path.includes("\0") ? decoded : undefined;
}

function stat(path: string): FileState | FileFault {
  const name = systemPath(path);
  if (name === undefined) return { kind: "missing", cause: "the name is not UTF-8" };
  try {
    return stateOf(Deno.statSync(name));
  } catch (error) {
    return faultOf(error);
  }
}

function remember<S extends FileState | FileFault | undefined>(path: string, state: S): S {
  if (remembered.size >= MAX_REMEMBERED) remembered.clear();
  remembered.set(path, { readAt: latestArrival(), state });
  return state;
}

/** The file's state at some moment since the request arrived. Follows symbolic links. */
export function examine(path: string, exchange: Exchange): FileState | FileFault {
  const known = remembered.get(path);
  const state = known?.state && known.readAt >= exchange.filesSince ? known.state : remember(path, stat(path));
  exchange.trace?.examined(path, state);
  return state;
}

/** The same, for a path that is often absent. A failed `stat` throws, which costs ten times what `exists` does. */
export function probe(path: string, exchange: Exchange): FileState | undefined {
  const known = remembered.get(path);
  let state = known?.state;
  if (!known || known.readAt < exchange.filesSince) {
    const wasPresent = state !== undefined && !("cause" in state);
    state = remember(path, wasPresent || existsSync(decodeUtf8(path)) ? stat(path) : undefined);
  }
  exchange.trace?.examined(path, state);
  return state && "cause" in state ? undefined : state;
}
