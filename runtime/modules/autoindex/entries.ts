import { encodeUtf8 } from "../../common/bytes.ts";
import { refuseFile } from "../../pipeline/core/paths.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { examine, faultOf, type FileState, stateOf, systemPath } from "../../pipeline/files.ts";

export interface Entry extends FileState {
  /** A byte string. */
  name: string;
}

/** A broken link stands for itself. Undefined if the entry has gone, or may not be looked at. */
function describe(path: string): FileState | undefined {
  for (const stat of [Deno.statSync, Deno.lstatSync]) {
    try {
      return stateOf(stat(path));
    } catch (error) {
      if (error instanceof Deno.errors.PermissionDenied) return;
    }
  }
}

/** What the directory that the URI names holds, without hidden names; or else the status to answer with. */
export function readEntries(exchange: Exchange): Entry[] | number {
  const folder = exchange.location.root.fileOf(exchange);
  const state = examine(folder, exchange);
  if ("cause" in state) return refuseFile(exchange, folder, state);
  const path = systemPath(folder) ?? "";
  const entries: Entry[] = [];
  try {
    for (const { name } of Deno.readDirSync(path)) {
      const entry = name[0] !== "." && describe(`${path}/${name}`);
      if (entry) entries.push({ ...entry, name: encodeUtf8(name) });
    }
  } catch (error) {
    return refuseFile(exchange, folder, faultOf(error));
  }
  return entries;
}

export function asksForDirectory({ uri, method }: Exchange): boolean {
  return uri.endsWith("/") && (method === "GET" || method === "HEAD");
}
