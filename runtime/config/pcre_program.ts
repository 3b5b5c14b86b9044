/** Compiles a pattern to instructions for pcre_machine.ts. */
import type { ByteSet } from "./byte_set.ts";
import { type Anchor, canBeEmpty, type Node } from "./pcre_tree.ts";

/** Counted repeats are spelt out, so `(a{999}){999}` would be a million instructions. */
const MAX_INSTRUCTIONS = 200_000;

export const enum Op {
  /** Takes a byte of `table`, and moves by `a`. */
  Byte,
  /** Tries `a`, and then `b`. */
  Fork,
  Jump,
  /** Notes the place in register `a`. */
  Mark,
  /** Goes on at `b` if this is the place that register `a` holds. */
  LeaveIfEmpty,
  Anchor,
  /** Takes what group `a` matched, in either case if `b` is 1. */
  Reference,
  /** These three match the instructions up to their Done by themselves, and go on at `a`. */
  Look,
  LookNot,
  Atomic,
  Done,
}

export class Instruction {
  table: Uint8Array | undefined;
  anchor: Anchor | undefined;
  /** Of a fork: its number, and the register in which the nearest repeat that can be empty began its turn. */
  fork = -1;
  turnRegister = -1;

  constructor(readonly op: Op, public a = 0, public b = 0) {}
}

export function tableOf(set: ByteSet): Uint8Array {
  return Uint8Array.from(set.toString(2).padStart(256, "0"), Number).reverse();
}

/** Group n lies between the places in registers 2n and 2n + 1. */
export class Program {
  readonly instructions: Instruction[] = [];
  registerCount: number;
  forkCount = 0;
  hasReferences = false;
  readonly #tables = new Map<ByteSet, Uint8Array>();
  #direction = 1;
  #turnRegister = -1;

  constructor(tree: Node, readonly groupCount: number) {
    this.registerCount = 2 * groupCount + 2;
    this.#compile({ kind: "group", body: tree, number: 0 });
    this.#add(Op.Done);
  }

  /** If so, it is incomplete and must not run. */
  get isTooLarge(): boolean {
    return this.instructions.length > MAX_INSTRUCTIONS;
  }

  #add(op: Op, a?: number, b?: number): Instruction {
    const instruction = new Instruction(op, a, b);
    this.instructions.push(instruction);
    return instruction;
  }

  #fork(): Instruction {
    const fork = this.#add(Op.Fork, this.instructions.length + 1);
    [fork.fork, fork.turnRegister] = [this.forkCount++, this.#turnRegister];
    return fork;
  }

  #compile(node: Node): void {
    switch (node.kind) {
      case "byte":
        if (!this.#tables.has(node.set)) this.#tables.set(node.set, tableOf(node.set));
        this.#add(Op.Byte, this.#direction).table = this.#tables.get(node.set);
        return;
      case "anchor":
        this.#add(Op.Anchor).anchor = node.at;
        return;
      case "reference":
        this.hasReferences = true;
        this.#add(Op.Reference, node.number, Number(node.isCaseless));
        return;
      case "sequence":
        return (this.#direction > 0 ? node.items : node.items.toReversed()).forEach((item) => this.#compile(item));
      case "group":
        this.#add(Op.Mark, 2 * node.number + Number(this.#direction < 0));
        this.#compile(node.body);
        this.#add(Op.Mark, 2 * node.number + Number(this.#direction > 0));
        return;
      case "choice":
        return this.#choice(node.branches);
      case "repeat":
        return this.#repeat(node);
      case "atomic":
        return this.#apart(Op.Atomic, node.body, 1);
      case "look":
        return this.#apart(node.isNegated ? Op.LookNot : Op.Look, node.body, node.isBehind ? -1 : 1);
    }
  }

  #choice(branches: readonly Node[]): void {
    const jumps = branches.slice(0, -1).map((branch) => {
      const fork = this.#fork();
      this.#compile(branch);
      const jump = this.#add(Op.Jump);
      fork.b = this.instructions.length;
      return jump;
    });
    this.#compile(branches[branches.length - 1]);
    for (const jump of jumps) jump.a = this.instructions.length;
  }

  /** As in PCRE, groups keep what an earlier turn gave them, and an empty turn counts but ends an endless repeat. */
  #repeat({ body, min, max, isLazy }: Node & { kind: "repeat" }): void {
    const isLoop = max === Infinity;
    const copies = Math.min(isLoop ? min - 1 : min, MAX_INSTRUCTIONS);
    for (let count = 0; count < copies && !this.isTooLarge; count++) this.#compile(body);

    const forks = isLoop ? [this.#loop(body, min > 0)] : [];
    while (!isLoop && forks.length < max - min && !this.isTooLarge) {
      forks.push(this.#fork());
      this.#compile(body);
    }
    const end = this.instructions.length;
    for (const fork of forks) [fork.a, fork.b] = isLazy ? [end, fork.a] : [fork.a, end];
  }

  /** Gives the fork before each turn, whose other way is left to the caller. */
  #loop(body: Node, needsTurn: boolean): Instruction {
    if (needsTurn) this.#add(Op.Jump, this.instructions.length + 2);
    const start = this.instructions.length;
    const fork = this.#fork();
    const outer = this.#turnRegister;
    const register = canBeEmpty(body) ? this.registerCount++ : undefined;
    if (register !== undefined) this.#add(Op.Mark, this.#turnRegister = register);
    this.#compile(body);
    if (register !== undefined) this.#add(Op.LeaveIfEmpty, register, this.instructions.length + 2);
    this.#turnRegister = outer;
    this.#add(Op.Jump, start);
    return fork;
  }

  #apart(op: Op, body: Node, direction: number): void {
    const start = this.#add(op);
    const outer = [this.#direction, this.#turnRegister];
    [this.#direction, this.#turnRegister] = [direction, -1];
    this.#compile(body);
    [this.#direction, this.#turnRegister] = outer;
    this.#add(Op.Done);
    start.a = this.instructions.length;
  }
}
