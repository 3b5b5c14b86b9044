/** Writes down what one request's handlers do, by comparing the exchange before and after each. */
import { decodeUtf8 } from "../common/bytes.ts";
import type { Directive } from "../config/tree.ts";
import { Reply } from "../http/reply.ts";
import { CLOSE_WITHOUT_ANSWER } from "../http/status.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import type { FileFault, FileState } from "../pipeline/files.ts";
import type { AnyModule, Filter, Outcome, Phases } from "../pipeline/module.ts";
import type { Scope } from "../pipeline/scope.ts";
import type { Trace, Traceable } from "../pipeline/trace.ts";
import type { Result, Step, StepKind } from "./explanation.ts";
import { directiveBehind, sourceOf } from "./sources.ts";

const KINDS: Partial<Record<keyof Phases<never>, StepKind>> = {
  arrival: "other",
  rewrite: "rewrite",
  limit: "limit",
  access: "access",
  afterAccess: "other",
  beforeContent: "content",
  content: "content",
};

/** A handler, or a step of one, while it runs. */
interface Frame {
  step: Step;
  exchange: Exchange;
  before: Pick<Exchange, "clientAddress" | "assigned"> & { target: string };
  /** Its own steps have told the story. */
  hasSteps?: boolean;
  lastFile?: string;
}

function targetOf({ uri, args }: Exchange): string {
  return args ? `${uri}?${args}` : uri;
}

function depthOf({ parent }: Exchange): number {
  return parent ? depthOf(parent) + 1 : 0;
}

function changesIn({ exchange, before, step }: Frame): string[] {
  const assigned = step.directive.startsWith("set ") ? [...exchange.assigned ?? []] : [];
  return [
    ...exchange.clientAddress === before.clientAddress ? [] : [`the client is now ${exchange.clientAddress}`],
    ...assigned.flatMap(([name, value]) => before.assigned?.get(name) === value ? [] : `$${name} is now "${value}"`),
    ...targetOf(exchange) === before.target ? [] : [`${before.target} becomes ${targetOf(exchange)}`],
  ];
}

function verdictOn(outcome: unknown, { step: { kind }, exchange: { redirectTarget } }: Frame): string | undefined {
  const isGuard = kind === "access" || kind === "limit";
  if (typeof outcome === "boolean") return outcome ? "holds" : "does not hold";
  if (typeof outcome === "symbol") return "ends this block's rewrites";
  if (outcome instanceof Reply) return `answers ${outcome.status}`;
  if (outcome === "allow") return "allows";
  if (typeof outcome !== "number") return isGuard ? "does not object" : undefined;
  if (redirectTarget && outcome < 400) return `redirects with ${outcome} to ${redirectTarget}`;
  return `${isGuard ? "refuses with" : "answers"} ${outcome}`;
}

export class Recorder implements Trace {
  /** Set when a handler has made the answer, or stopped short of it. */
  result: Result | undefined;
  readonly #steps: Step[] = [];
  readonly #running: Frame[] = [];

  /** A handler that found and did nothing is left out. */
  get steps(): Step[] {
    return this.#steps.filter(({ notes }) => notes.length > 0);
  }

  clear(): void {
    this.result = undefined;
    this.#steps.length = this.#running.length = 0;
  }

  add(kind: StepKind, directive: Directive, exchange?: Exchange, note?: string): Step {
    const notes = note === undefined ? [] : [decodeUtf8(note)];
    const step: Step = { kind, ...sourceOf(directive), depth: exchange ? depthOf(exchange) : 0, notes };
    this.#steps.push(step);
    return step;
  }

  watchHandler<H>(handler: H, module: AnyModule, phase: keyof Phases<never>, scope: Scope): H {
    const kind = KINDS[phase];
    if (phase === "filter") return this.#watchFilter(handler as Filter, module, scope) as H;
    if (!kind) return handler;
    return ((exchange: Exchange) =>
      this.#run(handler as Traceable, kind, directiveBehind(module, scope), exchange)) as H;
  }

  watchStep<S extends Traceable>(step: S, directive: Directive): S {
    return ((exchange: Exchange) => {
      const outer = this.#running.at(-1);
      if (outer) outer.hasSteps = true;
      return this.#run(step, outer?.step.kind ?? "other", directive, exchange);
    }) as S;
  }

  blame(directive: Directive): void {
    const frame = this.#running.at(-1);
    if (frame) Object.assign(frame.step, sourceOf(directive));
  }

  entered(exchange: Exchange): void {
    const { scope } = exchange.location;
    if (scope.context === "location if") return;
    if (scope.directive.name === "bext_route") {
      return void this.add("location", scope.directive, exchange, `takes ${exchange.uri}, and keeps the request`);
    }
    if (scope.context === "server") {
      return void this.add("location", scope.directive, exchange, `no location takes ${exchange.uri}`);
    }
    const location = scope.context === "limit_except" && scope.parent || scope;
    const isShut = exchange.location.isInternal && !exchange.isInternal && location.directive.args[0][0] !== "@";
    this.add("location", location.directive, exchange, `takes ${exchange.uri}${isShut ? ", but is internal" : ""}`);
    if (location !== scope) this.add("access", scope.directive, exchange, `applies to ${exchange.method}`);
  }

  examined(path: string, found: FileState | FileFault | undefined): void {
    const frame = this.#running.at(-1);
    if (frame) frame.lastFile = found?.kind === "file" ? path : undefined;
    const kind = found?.kind ?? "missing";
    this.#note(
      `${path} is ${{ file: "a file", directory: "a folder", other: "a special file" }[kind as string] ?? kind}`,
    );
  }

  sentToErrorPage(directive: Directive, status: number, target: string): void {
    this.result = undefined;
    this.add("error page", directive, this.#running.at(-1)?.exchange, `${status} goes to ${target}`);
  }

  skipped(directive: Directive, note: string): void {
    this.add("other", directive, undefined, note);
  }

  logged(message: string): void {
    this.#note(`logs: ${message}`);
  }

  stop(kind: "upstream" | "route" | "write", target: string, details: Record<string, string> = {}): Outcome {
    const frame = this.#running.at(-1);
    if (!frame) throw new Error("only a handler can stop a request");
    frame.hasSteps = true;
    if (frame.exchange.parent) {
      this.#note(`would ask ${target}; from here on, it is assumed to answer 200`);
      return new Reply(200);
    }
    this.#note(`would ${{ upstream: "pass to", route: "run", write: "change" }[kind]} ${target}`);
    const decoded = Object.entries(details).map(([name, value]) => [name, decodeUtf8(value)]);
    const { directive, file, line } = frame.step;
    this.result = { kind, target: decodeUtf8(target), details: Object.fromEntries(decoded), directive, file, line };
    return CLOSE_WITHOUT_ANSWER;
  }

  #watchFilter(filter: Filter, module: AnyModule, scope: Scope): Filter {
    return (reply, exchange) => {
      const before = reply.status;
      const instead = filter(reply, exchange);
      if (instead !== undefined) this.result = undefined;
      const status = instead ?? reply.status;
      if (status !== before) {
        this.add("other", directiveBehind(module, scope), exchange, `turns ${before} into ${status}`);
      }
      return instead;
    };
  }

  #note(text: string): void {
    const notes = (this.#running.at(-1)?.step ?? this.steps.at(-1))?.notes;
    if (!notes?.includes(decodeUtf8(text))) notes?.push(decodeUtf8(text));
  }

  #run(work: Traceable, kind: StepKind, directive: Directive, exchange: Exchange): unknown {
    const { clientAddress, assigned } = exchange;
    const before = { clientAddress, assigned: new Map(assigned), target: targetOf(exchange) };
    const frame: Frame = { step: this.add(kind, directive, exchange), exchange, before };
    const leave = (): void => void this.#running.splice(this.#running.indexOf(frame), 1);
    const finish = (outcome: unknown): unknown => (this.#conclude(frame, outcome), outcome);
    // Under "satisfy any", an earlier refusal may have been overruled.
    if (kind === "content") this.result = undefined;
    this.#running.push(frame);
    let outcome: unknown;
    try {
      outcome = work(exchange);
      return outcome instanceof Promise ? outcome.then(finish).finally(leave) : finish(outcome);
    } finally {
      if (!(outcome instanceof Promise)) leave();
    }
  }

  #conclude(frame: Frame, outcome: unknown): void {
    if (frame.hasSteps) return;
    const verdict = verdictOn(outcome, frame);
    frame.step.notes.push(...[...changesIn(frame), ...verdict ? [verdict] : []].map(decodeUtf8));
    if (frame.exchange.parent || !(outcome instanceof Reply || typeof outcome === "number")) return;
    const { directive, file, line } = frame.step;
    const sent = outcome instanceof Reply && outcome.allowsRanges ? frame.lastFile : undefined;
    this.result = { kind: sent ? "file" : "answer", target: sent && decodeUtf8(sent), directive, file, line };
  }
}
