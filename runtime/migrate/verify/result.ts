/** What a verification plans and finds. It is plain JSON, and its strings are Unicode. */
import type { Source } from "../../explain/explanation.ts";

export interface VerifyPlan {
  configFile: string;
  nginx: { path: string; version: string };
  sites: number;
  probes: number;
  /** Requests a second, to both servers together. */
  rate: number;
  /** The real backends that the probes lead to. */
  backends: string[];
}

export interface Request {
  /** The id that `bext nginx list` shows. */
  site: string;
  method: "GET" | "HEAD";
  url: string;
  headers: Record<string, string>;
  protocol: "HTTP/1.1" | "HTTP/2";
  /** The client's address, where it is not the usual one of loopback. */
  from?: string;
}

/** A side is null if it lacks the header. Of a body, it is the text around the first place that differs. */
export interface Mismatch {
  kind: "status" | "header" | "body";
  header?: string;
  nginx: string | null;
  bext: string | null;
}

/** The mismatches that have one cause. */
export interface Difference extends Pick<Mismatch, "kind"> {
  /** With several, each line of an example starts with its header's name. */
  headers: string[];
  count: number;
  sites: string[];
  lines: Source[];
  examples: (Request & Pick<Mismatch, "nginx" | "bext">)[];
}

/** Probes that failed alike on both servers. */
export interface Unproven {
  site: string;
  line: Source;
  statuses: string[];
  count: number;
  /** Other probes that ended at this line, and worked. */
  worked: number;
  example: Request;
}

export interface VerifyResult extends VerifyPlan {
  version: 1;
  /** "inconclusive" means that nothing differs, but some backend or handler worked on neither server. */
  verdict: "same" | "different" | "inconclusive";
  /** Probes whose answers agree and are no failure. */
  same: number;
  /** Those among them that vary by themselves, and agree in all else. */
  varying: number;
  differences: Difference[];
  unproven: Unproven[];
  /** Probes that were not sent, since they might change something. */
  skipped: Request[];
  /** What was left out of the comparison. */
  notes: string[];
}
