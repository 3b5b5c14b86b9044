/** How `bext explain` follows a request. It compiles the sites for itself, so a serving configuration has no trace. */
import type { Directive } from "../config/tree.ts";
import type { Exchange } from "./exchange.ts";
import type { FileFault, FileState } from "./files.ts";
import type { AnyModule, Outcome, Phases } from "./module.ts";
import type { Scope } from "./scope.ts";

export type Traceable = (exchange: Exchange) => unknown;

/** Every handler is watched as it is. A module calls `stop` if it acts on the world, and the rest only to add detail. */
export interface Trace {
  /** Returns the handler, wrapped so that what it does is recorded. */
  watchHandler<H>(handler: H, module: AnyModule, phase: keyof Phases<never>, scope: Scope): H;
  /** The same for one step of a handler, or a condition. Modules call it through `load.traced`. */
  watchStep<S extends Traceable>(step: S, directive: Directive): S;
  /** Names the directive that decides, where the running handler has several. */
  blame(directive: Directive): void;
  entered(exchange: Exchange): void;
  examined(path: string, found: FileState | FileFault | undefined): void;
  /** Answers in place of the file system, to ask what would happen if a file were there. */
  imagine?(path: string): FileState | FileFault;
  logged(message: string): void;
  /** For a directive whose work is left undone, with the request going on as if it had changed nothing. */
  skipped(directive: Directive, note: string): void;
  sentToErrorPage(directive: Directive, status: number, target: string): void;
  /**
   * Call this instead of contacting a server, changing a file or running an app's code, and return its result.
   * `details` are such facts as the script that FastCGI would run. All are byte strings.
   */
  stop(kind: "upstream" | "route" | "write", target: string, details?: Record<string, string>): Outcome;
}
