/** What the supervisor and its workers tell each other. */
import type { SiteBinding } from "../pipeline/sites.ts";
import type { Feature } from "../modules/features.ts";
import type { FileEntry } from "./followed_files.ts";
import type { Remains } from "./remains.ts";

/** The command line argument that starts the serving process under a root parent. */
export const SERVING_CHILD = "serving-process";

/** All that a worker needs to serve a configuration. */
export interface Assignment {
  /** Packed. */
  tree: string;
  features: Feature[];
  bindings: SiteBinding[];
  memory: Map<string, SharedArrayBuffer>;
  /** By path, as byte strings. Those that are followed change. */
  files: Map<string, string>;
  logs: [path: string, descriptor: number][];
  generation: number;
  workers: number;
  /** How long a worker may go without a turn of its event loop. Undefined: for ever. */
  stuckTimeoutMs?: number;
  /** No worker of this process has served yet. */
  isFirst: boolean;
  /** Holds the id of the latest connection. */
  connectionIds: Int32Array;
}

export interface Drain {
  /** How long an idle connection may still bring a request. */
  idleGraceMs: number;
  /** Undefined: requests may take as long as they need. */
  timeoutMs: number | undefined;
  /** bext is stopping, so no other workers take over. */
  isFinal?: boolean;
}

/** No worker serves an assignment until all have prepared it, so that a failed reload is seen by no client. */
export type Order =
  | { kind: "prepare"; assignment: Assignment }
  | { kind: "serve" }
  | { kind: "close"; idleGraceMs: number }
  | { kind: "drain"; drain: Drain }
  | { kind: "files"; files: FileEntry[] };

/** A worker reports "done" when it has loaded, and after each order. */
export type Report = { kind: "done"; failure?: string } | { kind: "log"; path: string; lines: string };

/** Between a worker and its handle alone. "leave" is sent out of turn, and the worker then exits. */
export type Leave = { kind: "leave" };
export type PulseReport = { kind: "pulse"; memory: SharedArrayBuffer; remains: Remains } | { kind: "out of memory" };
