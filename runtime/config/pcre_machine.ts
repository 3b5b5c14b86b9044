/**
 * A backtracking matcher with PCRE's results, for where V8 might never finish or would give others. It remembers the forks
 * that have failed at each place, which makes it linear but for lookarounds and backreferences, and it counts its steps.
 */
import type { Captures } from "./pcre.ts";
import { Op, type Program } from "./pcre_program.ts";
import type { Anchor } from "./pcre_tree.ts";

/** PCRE's own match limit. */
const MAX_STEPS = 10_000_000;
const MAX_MEMORY_BITS = 2 ** 27;
const MAX_TRAIL = 3_000_000;
const [FAILED, GAVE_UP] = [-1, -2];

/** What to do on the way back. Each is on the trail with two numbers. */
const enum Undo {
  TrySecond,
  RememberFailure,
  Restore,
}

const isWordByte = (char = ""): boolean => /\w/.test(char);
const lowerCase = (byte: number): number => byte >= 65 && byte <= 90 ? byte + 32 : byte;

class Machine {
  readonly registers: Int32Array;
  /** A bit for each fork at each place. With backreferences, a failure also depends on the groups, so there are none. */
  readonly #failures: Uint8Array | undefined;
  readonly #trail: number[] = [];
  #steps = 0;

  constructor(readonly program: Program, readonly subject: string) {
    this.registers = new Int32Array(program.registerCount).fill(-1);
    const bits = program.forkCount * (subject.length + 1);
    if (!program.hasReferences && bits <= MAX_MEMORY_BITS) this.#failures = new Uint8Array((bits >> 3) + 1);
  }

  /** Gives the place where the instructions from `next` reach their Done. */
  run(next: number, at: number): number {
    const { program: { instructions, forkCount }, subject, registers } = this;
    const trail = this.#trail;
    const failures = this.#failures;
    const base = trail.length;
    while (++this.#steps < MAX_STEPS && trail.length < MAX_TRAIL) {
      const { op, a, b, table, anchor, fork, turnRegister } = instructions[next++];
      switch (op) {
        case Op.Byte: {
          const index = a > 0 ? at : at - 1;
          if (index < 0 || index >= subject.length || !table?.[Math.min(subject.charCodeAt(index), 255)]) break;
          at += a;
          continue;
        }
        case Op.Fork: {
          // In a turn that is still empty, a failure may be due to that alone.
          if (failures && (turnRegister < 0 || registers[turnRegister] !== at)) {
            const bit = at * forkCount + fork;
            if (failures[bit >> 3] & 1 << (bit & 7)) break;
            trail.push(bit, 0, Undo.RememberFailure);
          }
          trail.push(b, at, Undo.TrySecond);
          next = a;
          continue;
        }
        case Op.Jump:
          next = a;
          continue;
        case Op.Mark:
          this.#set(a, at);
          continue;
        case Op.LeaveIfEmpty:
          if (registers[a] === at) next = b;
          continue;
        case Op.Anchor:
          if (!this.#holds(anchor, at)) break;
          continue;
        case Op.Reference:
          if ((at = this.#takeAgain(a, at, b === 1)) === FAILED) break;
          continue;
        case Op.Done:
          this.#dropForks(base);
          return at;
        default: {
          const end = this.run(next, at);
          if (end === GAVE_UP) return GAVE_UP;
          if ((end === FAILED) !== (op === Op.LookNot)) break;
          if (op === Op.Atomic) at = end;
          next = a;
          continue;
        }
      }
      for (;;) {
        if (trail.length === base) return FAILED;
        const undo = trail.pop();
        at = trail.pop() as number;
        next = trail.pop() as number;
        if (undo === Undo.TrySecond) break;
        if (undo === Undo.Restore) registers[next] = at;
        else if (failures) failures[next >> 3] |= 1 << (next & 7);
      }
    }
    return GAVE_UP;
  }

  #set(register: number, value: number): void {
    this.#trail.push(register, this.registers[register], Undo.Restore);
    this.registers[register] = value;
  }

  /** Nothing goes back into what has matched by itself, but its groups must still be undone. */
  #dropForks(base: number): void {
    const trail = this.#trail;
    let kept = base;
    for (let entry = base; entry < trail.length; entry += 3) {
      if (trail[entry + 2] !== Undo.Restore) continue;
      for (let field = 0; field < 3; field++) trail[kept++] = trail[entry + field];
    }
    trail.length = kept;
  }

  #holds(anchor: Anchor | undefined, at: number): boolean {
    const { subject } = this;
    if (anchor === "start") return at === 0;
    if (anchor === "end") return at === subject.length;
    if (anchor === "last line end") return at === subject.length || (at === subject.length - 1 && subject[at] === "\n");
    return (isWordByte(subject[at - 1]) !== isWordByte(subject[at])) === (anchor === "boundary");
  }

  #takeAgain(group: number, at: number, isCaseless: boolean): number {
    const { subject, registers } = this;
    const end = registers[2 * group + 1];
    if (at + end - registers[2 * group] > subject.length) return FAILED;
    for (let from = registers[2 * group]; from < end; from++, at++, this.#steps++) {
      const [wanted, found] = [subject.charCodeAt(from), subject.charCodeAt(at)];
      if (wanted !== found && !(isCaseless && lowerCase(wanted) === lowerCase(found))) return FAILED;
    }
    return at;
  }
}

/** Null if it does not match; undefined if that could not be decided within the limit. */
export function runProgram(program: Program, subject: string): Captures | null | undefined {
  if (program.isTooLarge) return undefined;
  const machine = new Machine(program, subject);
  for (let start = 0; start <= subject.length; start++) {
    const end = machine.run(0, start);
    if (end === GAVE_UP) return undefined;
    if (end === FAILED) continue;
    return Array.from({ length: program.groupCount + 1 }, (_, group) => {
      const [from, to] = machine.registers.subarray(2 * group);
      return to < 0 ? undefined : subject.slice(from, to);
    });
  }
  return null;
}
