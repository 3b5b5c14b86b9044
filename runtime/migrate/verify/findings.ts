/** Collects the comparisons, so that one cause is one entry. */
import type { Explanation, Source } from "../../explain/explanation.ts";
import { lineKey, linesBehind, makerOf } from "./blame.ts";
import { TIMED_OUT } from "./client.ts";
import type { Comparison } from "./compare.ts";
import { type Probe, requestOf } from "./probe.ts";
import type { Difference, Mismatch, Unproven, VerifyResult } from "./result.ts";

const MAX_EXAMPLES = 20;
const MAX_LINES = 12;
const PATIENCE = 2;

type Outcome = Pick<VerifyResult, "verdict" | "same" | "varying" | "differences" | "unproven" | "notes">;

/** A 5xx that follows from the configuration alone, as on a maintenance page, is an answer like any other. */
function isFailure(status: string, { result }: Explanation): boolean {
  if (result.kind === "upstream") return !(Number(status) < 500);
  return status === TIMED_OUT || (Number(status) >= 500 && Number(status) !== result.status);
}

function distinct(lines: readonly Source[]): Source[] {
  return [...new Map(lines.map((line) => [lineKey(line), line])).values()].slice(0, MAX_LINES);
}

/** Headers that differ in the very same probes have one cause. */
function withHeadersJoined(differences: readonly Difference[]): Difference[] {
  const keyOf = (difference: Difference): unknown => {
    const requests = difference.examples.map((example) => ({ ...example, nginx: null, bext: null }));
    return difference.kind === "header" ? JSON.stringify([difference.count, requests]) : difference;
  };
  return [...Map.groupBy(differences, keyOf).values()].map((alike) => {
    if (alike.length === 1) return alike[0];
    const valuesOf = (side: "nginx" | "bext", at: number): string | null =>
      alike.flatMap(({ headers: [name], examples }) =>
        examples[at][side]?.split("\n").map((value) => `${name}: ${value}`) ?? []
      ).join("\n") || null;
    return {
      ...alike[0],
      headers: alike.flatMap(({ headers }) => headers),
      lines: distinct([...alike.map(({ lines }) => lines[0]), ...alike[0].lines]),
      examples: alike[0].examples.map((each, at) => ({
        ...each,
        nginx: valuesOf("nginx", at),
        bext: valuesOf("bext", at),
      })),
    };
  });
}

export class Findings {
  #same = 0;
  #varying = 0;
  /** Each is here under several keys. */
  readonly #differences = new Map<string, Difference>();
  readonly #handlers = new Map<string, Unproven>();
  readonly #unknownBodies = new Set<string>();
  /** Whether a site gave any answer but a refusal. */
  readonly #hasServed = new Map<string, boolean>();

  add(probe: Probe, trace: Explanation, { status, mismatches, varies, isBodyUnknown }: Comparison): void {
    this.#hasServed.set(probe.site, this.#hasServed.get(probe.site) || Number(status) < 400);
    for (const mismatch of mismatches) this.#addMismatch(mismatch, probe, trace);
    if (isBodyUnknown) this.#unknownBodies.add(requestOf(probe).url);
    const handler = this.#handlerOf(probe, trace);
    if (!isFailure(status, trace)) handler.worked++;
    if (mismatches.length > 0) return;
    if (!isFailure(status, trace)) {
      this.#same++;
      this.#varying += Number(varies);
    } else if (handler.count++ === 0) Object.assign(handler, { example: requestOf(probe), statuses: [status] });
    else if (!handler.statuses.includes(status)) handler.statuses.push(status);
  }

  /** Counts the probe as failed if its backend has only ever hung, since asking would cost a minute. */
  givesUpOn(probe: Probe, trace: Explanation): boolean {
    const handler = this.#handlerOf(probe, trace);
    const isHung = handler.worked === 0 && handler.count >= PATIENCE && handler.statuses.join() === TIMED_OUT;
    if (isHung) handler.count++;
    return isHung;
  }

  #handlerOf(probe: Probe, trace: Explanation): Unproven {
    const line = makerOf(trace, probe);
    const key = `${probe.site} ${lineKey(line)}`;
    const handler = this.#handlers.get(key) ??
      { site: probe.site, line, statuses: [], count: 0, worked: 0, example: requestOf(probe) };
    this.#handlers.set(key, handler);
    return handler;
  }

  #addMismatch(mismatch: Mismatch, probe: Probe, trace: Explanation): void {
    const { kind, header, nginx, bext } = mismatch;
    const lines = linesBehind(mismatch, trace, probe);
    const [line, values] = [lineKey(lines[0]), JSON.stringify([nginx, bext])];
    // The same line or the same two values mean the same cause. Two statuses say too little by themselves.
    const keys = (kind === "status" ? [line + values] : [line, values]).map((key) => `${kind} ${header} ${key}`);
    const difference = keys.map((key) => this.#differences.get(key)).find(Boolean) ??
      { kind, headers: header ? [header] : [], count: 0, sites: [], lines: [], examples: [] };
    for (const key of keys) if (!this.#differences.has(key)) this.#differences.set(key, difference);
    if (!difference.sites.includes(probe.site)) difference.sites.push(probe.site);
    difference.lines = distinct([...difference.lines, ...difference.count++ === 0 ? lines : lines.slice(0, 1)]);
    if (difference.examples.length < MAX_EXAMPLES) difference.examples.push({ ...requestOf(probe), nginx, bext });
  }

  get outcome(): Outcome {
    const order = ["status", "body", "header"];
    const differences = withHeadersJoined([...new Set(this.#differences.values())])
      .sort((a, b) => order.indexOf(a.kind) - order.indexOf(b.kind) || b.count - a.count);
    const unproven = [...this.#handlers.values()].filter(({ count }) => count > 0);
    const isInconclusive = this.#same === 0 || unproven.some(({ worked }) => worked === 0);
    const refusing = [...this.#hasServed].flatMap(([site, hasServed]) => hasServed ? [] : site);
    return {
      verdict: differences.length > 0 ? "different" : isInconclusive ? "inconclusive" : "same",
      same: this.#same,
      varying: this.#varying,
      differences,
      unproven,
      notes: [
        ...refusing.map((site) => `site ${site} served no probe, so only its refusals and errors were compared`),
        ...[...this.#unknownBodies].map((url) => `${url}: the body varies too much to be compared`),
      ],
    };
  }
}
