/** What a benchmark is made of. */
import type { Sandbox } from "../tests/support/sandbox.ts";

export interface Server {
  pid: number;
  port: number;
}

/** By name. The first is the one that the others are compared with. */
export type Servers = Record<string, Server>;

export interface Workload {
  name: string;
  path: string;
  /** Default: plain HTTP/1.1. */
  protocol?: "https" | "h2";
  headers?: Record<string, string>;
  /** Default: 50. */
  connections?: number;
  /** Lengthens the rounds of work that is too slow to count in a second. */
  minSeconds?: number;
  /** The peers that do this work. */
  peers: string[];
  /** The ratio to a peer's rate that is aimed for, and the one below which the command fails. */
  goal?: { peer: string; target?: number; floor?: number };
  /** Whether every server must say HIT. */
  isCached?: boolean;
}

/** Servers that are started together, and the work that they are compared on. */
export interface Stage {
  /** Debian packages. */
  needs: string[];
  workloads: Workload[];
  start(sandbox: Sandbox): Promise<Servers>;
}

export const PAGE: string = "<p>A cached page of text.</p>\n".repeat(200).slice(0, 4096);
export const SMALL_FILE: string = PAGE.slice(0, 1024);

/** nginx at its best. bext reads the same lines. */
export const TUNING = "include /etc/nginx/mime.types; sendfile on; tcp_nopush on; keepalive_requests 100000000;";
