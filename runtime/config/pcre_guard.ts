/** V8's matcher has no limit and cannot be interrupted, so it gets only the subjects on which it is sure to be quick. */
import type { Captures, Pattern } from "./pcre.ts";
import { type Cost, costOf } from "./pcre_cost.ts";
import { differsInV8 } from "./pcre_differences.ts";
import { runProgram } from "./pcre_machine.ts";
import { Program, tableOf } from "./pcre_program.ts";
import { treeOf } from "./pcre_tree.ts";

/** A few milliseconds, if the bound is ever reached. */
const FREE_STEPS = 2_000_000;
const LONGEST_SUBJECT = 2 ** 20;

/** The request gets 500, as in nginx. Taking it for "no match" would let a client step around a rule. */
export class MatchLimitError extends Error {
  constructor(source: string, subject: string) {
    super(`the regular expression "${source}" reached its match limit on ${subject.length} bytes; make it simpler`);
    this.stack = this.message;
  }
}

/** The highest number up to `limit` that passes, or -1. Whatever is below a number that passes must pass too. */
function highest(limit: number, passes: (value: number) => boolean): number {
  if (passes(limit)) return limit;
  let [low, high] = [-1, limit];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (passes(middle)) low = middle;
    else high = middle;
  }
  return low;
}

/** Everything is worked out on first use, so that a configuration loads no slower for it. */
export class GuardedPattern implements Pattern {
  /** Up to this length, every subject is safe. */
  #safeLength = -1;
  #isMeasured = false;
  #differsInV8 = false;
  #long: { cost: Cost; isContested: Uint8Array; allowances: number[] } | undefined;
  #program: Program | undefined;

  constructor(
    readonly source: string,
    readonly groupCount: number,
    readonly names: ReadonlyMap<string, number>,
    readonly translated: string,
    readonly native: Pick<Pattern, "exec">,
  ) {}

  exec(subject: string): Captures | null {
    const isSafe = subject.length <= this.#safeLength || this.isSafe(subject);
    return isSafe ? this.native.exec(subject) : this.execWithLimit(subject);
  }

  /** Whether V8 is sure to be quick, and right. */
  isSafe(subject: string): boolean {
    if (!this.#isMeasured) {
      const tree = treeOf(this.translated);
      const cost = costOf(tree);
      this.#differsInV8 = differsInV8(tree);
      if (!this.#differsInV8) this.#safeLength = highest(LONGEST_SUBJECT, (size) => this.#isQuick(cost, size, size));
      this.#isMeasured = true;
    }
    if (this.#differsInV8) return false;
    return subject.length <= this.#safeLength || this.#hasFewContestedBytes(subject);
  }

  execWithLimit(subject: string): Captures | null {
    const match = runProgram(this.#program ??= new Program(treeOf(this.translated), this.groupCount), subject);
    if (match === undefined) throw new MatchLimitError(this.source, subject);
    return match;
  }

  /** One pass over the pattern for each byte is as quick as any matcher can be. */
  #isQuick(cost: Cost, length: number, contested: number): boolean {
    return cost.steps({ length, contested }) <= FREE_STEPS + length * this.translated.length;
  }

  #hasFewContestedBytes(subject: string): boolean {
    if (!this.#long) {
      const cost = costOf(treeOf(this.translated));
      this.#long = { cost, isContested: tableOf(cost.contested), allowances: [] };
    }
    const { cost, isContested, allowances } = this.#long;
    const power = 32 - Math.clz32(subject.length);
    let allowance = allowances[power] ??= highest(2 ** power, (count) => this.#isQuick(cost, 2 ** power, count));
    if (allowance >= subject.length) return true;
    for (let at = 0; at < subject.length && allowance >= 0; at++) allowance -= isContested[subject.charCodeAt(at)] ?? 1;
    return allowance >= 0;
  }
}
