import type { Exchange } from "../../pipeline/exchange.ts";
import { type FileState, probe } from "../../pipeline/files.ts";

/** A checkout or a copy writes a file and its sidecars in any order. */
const SAME_WRITE_MS = 2000;

/** Another form of a file that lies beside it. One that is older was made from an earlier version, and is passed over. */
export function freshSidecar(path: string, original: FileState, exchange: Exchange): FileState | undefined {
  const sidecar = probe(path, exchange);
  const isUsable = sidecar?.kind === "file" && sidecar.size > 0;
  return isUsable && sidecar.modifiedAt + SAME_WRITE_MS >= original.modifiedAt ? sidecar : undefined;
}
