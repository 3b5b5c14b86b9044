/** Where the serving user keeps what must outlast a restart. */
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import type { Position } from "../config/tree.ts";
import type { Load } from "./load.ts";

const SYSTEM_STATE = "/var/lib/bext";

/** It follows from the configuration alone, so that a command finds it whoever runs that. */
export function stateFolder({ tree: { prefix } }: Load, name: string): string {
  return join(prefix.startsWith("/usr/share/") ? SYSTEM_STATE : join(prefix, ".bext"), name);
}

/** Root makes the folder for the serving user. Folders above it that exist already keep their owner. */
export function askForFolder(load: Load, folder: string, position: Position): void {
  if (!existsSync(dirname(folder))) askForFolder(load, dirname(folder), position);
  load.temporaryFolders.set(folder, position);
}
