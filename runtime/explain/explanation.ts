/** What `bext explain` finds. It is plain JSON, and its strings are Unicode. */
export interface Source {
  /** As it is written, without its block. For a default, the name of the module. */
  directive: string;
  file: string;
  /** Zero for a default, and for what bext generates from a project. */
  line: number;
}

export type StepKind = "server" | "location" | "rewrite" | "limit" | "access" | "content" | "error page" | "other";

export interface Step extends Source {
  kind: StepKind;
  /** Above zero within a subrequest. */
  depth: number;
  /** What it found and did, in order. */
  notes: string[];
}

/** Where the request ends. After "upstream", "route" and "write", the answer is up to something that was not run. */
export interface Result extends Partial<Source> {
  kind: "file" | "answer" | "closed" | "upstream" | "route" | "write";
  /** The file or the upstream's URL. */
  target?: string;
  details?: Record<string, string>;
  status?: number;
  headers?: [name: string, value: string][];
}

export interface Explanation {
  version: 1;
  request: { line: string; host: string; from: string; to: string };
  steps: Step[];
  result: Result;
}
