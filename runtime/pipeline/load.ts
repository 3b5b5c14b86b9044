import { isAbsolute } from "node:path";
import type { MaybePromise } from "../common/async.ts";
import { decodeUtf8, encodeUtf8 } from "../common/bytes.ts";
import { parseNginx } from "../config/nginx_parser.ts";
import { compilePcre, type Pattern } from "../config/pcre.ts";
import { ConfigError, type ConfigTree, describeProblem, type Directive } from "../config/tree.ts";
import { InvalidValue, type Position } from "../config/tree.ts";
import type { AnyModule, Context, Place } from "./module.ts";
import type { Registry } from "./registry.ts";
import { Scope, settingKey } from "./scope.ts";
import type { Trace, Traceable } from "./trace.ts";
import { VariableTable } from "./variables.ts";

const MAX_PROBLEMS_SHOWN = 20;

/** Takes whole lines, as byte strings. */
export type LogFile = (lines: string) => void;

/** Throws InvalidValue if the contents of a set of files are no good. */
export type FileCheck = (contents: readonly Uint8Array[]) => void;

/** What the process lends to a configuration. */
export interface Host {
  /** Throws InvalidValue if the file cannot be written. */
  openLog(path: string): LogFile;
  /**
   * A file that the configuration names, such as a key. Root reads it, if bext was started so, also on a reload.
   * Ask for it while the configuration loads. Throws InvalidValue.
   */
  readFile(path: string): Uint8Array;
  /** See `Load.followFiles`. */
  followFiles?(paths: readonly string[], check: FileCheck): () => readonly Uint8Array[];
  /** The same memory in every worker, kept across reloads that keep its size. Ask for it while the configuration loads. */
  sharedMemory(name: string, bytes: number): SharedArrayBuffer;
  /** In workers: the same for all that load one configuration, and higher after each reload. */
  generation?: number;
  /** Nothing will be served, so nothing may be written or sent. */
  isDryRun?: boolean;
  trace?: Trace;
  /** Takes each problem and warning in place of the load, which then never fails. `cause` is a byte string. */
  report?(kind: "problem" | "warning", position: Position, cause: string): void;
}

/** Something that lives as long as its configuration serves. */
export interface Service {
  /** Runs in each worker before its first request, after root is dropped. */
  start?(): MaybePromise<void>;
  /** Runs after every service's `start`, for work that needs the others. */
  ready?(): MaybePromise<void>;
  /** Runs in each worker when its configuration takes over; never for one whose reload fails. */
  begin?(): void;
  /** The worker is retiring: start no more background work. It waits for the promise, as for a request. */
  drain?(): MaybePromise<void>;
  /** A retiring worker waits for the promise. */
  stop?(): MaybePromise<void>;
  /** Finds, for `bext check`, the faults that `start` would meet. */
  check?(): MaybePromise<void>;
  /** Modules cannot be unloaded, so a reload replaces the workers if this is set. */
  importsUserCode?: boolean;
}

/** One reading of a configuration: its scopes, its problems, and what its modules share. */
export class Load {
  readonly main: Scope;
  readonly variables: VariableTable;
  readonly services: Service[] = [];
  readonly warnings: string[] = [];
  /** Folders that the serving user must be able to write to. */
  readonly temporaryFolders = new Map<string, Position>();
  readonly #problems = new Set<string>();
  readonly #defaults = new Map<AnyModule, Record<string, unknown>>();
  readonly #shared = new Map<unknown, unknown>();
  readonly #patterns = new Map<string, Pattern>();

  constructor(readonly tree: ConfigTree, readonly registry: Registry, readonly host: Host) {
    this.warnings.push(...tree.warnings ?? []);
    this.variables = new VariableTable(registry.modules);
    this.main = new Scope(this, "main", { name: "", args: [], file: tree.file, line: 0, block: tree.directives });
  }

  /** Reads a scope's directives. A bad one is recorded and skipped, so that one run finds many problems. */
  read(scope: Scope): Scope {
    for (const directive of scope.directive.block ?? []) {
      this.attempt(directive, () => {
        const module = this.registry.ownerOf(directive, scope.context);
        const value = module.directives[directive.name].args.read(directive.args, { directive, scope, load: this });
        scope.store(module, directive.name, value);
      });
    }
    return scope;
  }

  /** Reads the block that the directive at `place` opens. */
  readBlock({ directive, scope }: Place, context: Context): Scope {
    return this.read(new Scope(this, context, directive, scope));
  }

  /** Runs `work`, and blames `position` if it throws InvalidValue. */
  attempt<T>(position: Position, work: () => T): T | undefined {
    try {
      return work();
    } catch (error) {
      if (!(error instanceof InvalidValue)) throw error;
      this.complain(position, error.message);
    }
  }

  complain(position: Position, cause: string): void {
    if (this.host.report) this.host.report("problem", position, cause);
    else this.#problems.add(describeProblem(position, cause));
  }

  warn(position: Position, cause: string): void {
    if (this.host.report) this.host.report("warning", position, cause);
    else this.warnings.push(describeProblem(position, cause));
  }

  throwIfProblems(): void {
    if (this.#problems.size === 0) return;
    const lines = [...this.#problems].slice(0, MAX_PROBLEMS_SHOWN);
    if (this.#problems.size > lines.length) lines.push(`and ${this.#problems.size - lines.length} more problems`);
    throw new ConfigError(lines.join("\n"));
  }

  defaultsOf(module: AnyModule): Record<string, unknown> {
    let defaults = this.#defaults.get(module);
    if (defaults) return defaults;
    this.#defaults.set(module, defaults = {});
    for (const [name, spec] of Object.entries(module.directives)) {
      if (spec.default === undefined) continue;
      const [parsed] = parseNginx(`${name} ${spec.default}${spec.args.hasBlock ? "" : ";"}`, this.tree.file);
      const directive: Directive = { ...parsed, line: 0 };
      const value = spec.args.read(directive.args, { directive, scope: this.main, load: this });
      defaults[settingKey(name, spec)] = spec.collect ? [value] : value;
    }
    return defaults;
  }

  /** The step itself, except in `bext explain`, which records what it does as the work of `directive`. */
  traced<S extends Traceable>(step: S, directive: Directive): S {
    return this.host.trace?.watchStep(step, directive) ?? step;
  }

  /** The one value that `create` makes for this configuration. */
  shared<T>(create: (load: Load) => T): T {
    if (!this.#shared.has(create)) this.#shared.set(create, create(this));
    return this.#shared.get(create) as T;
  }

  /**
   * Like `Host.readFile`, for files that belong together. When they change and pass `check`, the result starts to give
   * another list, with no reload. The first contents are the caller's to check.
   */
  followFiles(paths: readonly string[], check: FileCheck): () => readonly Uint8Array[] {
    if (this.host.followFiles) return this.host.followFiles(paths, check);
    const contents = paths.map((path) => this.host.readFile(path));
    return () => contents;
  }

  /** Compiles a regular expression, whose named groups become variables. */
  pattern(source: string, caseless = false): Pattern {
    const key = `${caseless}:${source}`;
    const pattern = this.#patterns.get(key) ?? compilePcre(source, caseless);
    this.#patterns.set(key, pattern);
    for (const name of pattern.names.keys()) this.variables.declare(name);
    return pattern;
  }

  /** Puts the prefix before a relative path. Both are byte strings. */
  absolute(path: string): string {
    return isAbsolute(path) ? path : `${encodeUtf8(this.tree.prefix)}/${path}`;
  }

  /** The same, as the file system's functions take it. */
  filePath(path: string): string {
    return decodeUtf8(this.absolute(path));
  }
}

/** Wraps a function of a settings object so that blocks which share the object share the result. */
export function perSettings<S extends object, T>(build: (settings: S) => T): (settings: S) => T {
  const built = new WeakMap<S, { value: T }>();
  return (settings) => {
    let known = built.get(settings);
    if (!known) built.set(settings, known = { value: build(settings) });
    return known.value;
  };
}
