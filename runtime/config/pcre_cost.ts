/**
 * Bounds the steps that a backtracking engine can take on a pattern. Backtracking multiplies only where the next byte
 * leaves more than one way open, so the bound depends on a subject's length and on how many such bytes it holds.
 */
import { byteRange, type ByteSet, complement } from "./byte_set.ts";
import type { Node } from "./pcre_tree.ts";

const ANY_BYTE = complement(0n);
/** After a pattern or a lookahead nothing can fail, so no byte sends the engine back into it. */
const SUCCESS = 0n;

export interface Subject {
  length: number;
  /** How many of its bytes are in `Cost.contested`. */
  contested: number;
}

export interface Cost {
  /** The bytes at which a repeat can both go on and stop. */
  contested: ByteSet;
  steps(subject: Subject): number;
}

/** What a part can start with. With `canBeEmpty`, what follows it counts too. */
interface Opening {
  bytes: ByteSet;
  canBeEmpty: boolean;
}

/** The steps to try a part in every way at one place, and how many of those ways get past the next byte. */
type Bound = (subject: Subject) => { steps: number; ways: number };

const ONE_STEP: Bound = () => ({ steps: 1, ways: 1 });

class Analysis {
  contested: ByteSet = 0n;
  readonly #openings = new Map<Node, Opening>();
  /** A lookbehind is matched from its end, so what its parts start with decides nothing. */
  #lookbehinds = 0;

  /** `follow` holds the bytes that the rest of the pattern can start with. */
  bound(node: Node, follow: ByteSet): Bound {
    switch (node.kind) {
      case "byte":
      case "anchor":
        return ONE_STEP;
      case "reference":
        return ({ length }) => ({ steps: length, ways: 1 });
      case "group":
        return this.bound(node.body, follow);
      case "sequence":
        return this.#sequence(node.items, follow);
      case "choice":
        return this.#choice(node.branches, follow);
      case "repeat":
        return this.#repeat(node, follow);
      default: {
        const behind = node.kind === "look" && node.isBehind ? 1 : 0;
        this.#lookbehinds += behind;
        const body = this.bound(node.body, SUCCESS);
        this.#lookbehinds -= behind;
        return (subject) => ({ steps: body(subject).steps, ways: 1 });
      }
    }
  }

  #sequence(items: readonly Node[], follow: ByteSet): Bound {
    const bounds = items.toReversed().map((item) => {
      const bound = this.bound(item, follow);
      follow = this.#firstBytes(item, follow);
      return bound;
    });
    if (this.#lookbehinds === 0) bounds.reverse();
    return (subject) => {
      const total = { steps: 1, ways: 1 };
      for (const bound of bounds) {
        const { steps, ways } = bound(subject);
        total.steps += total.ways * steps;
        total.ways *= ways;
      }
      return total;
    };
  }

  #choice(branches: readonly Node[], follow: ByteSet): Bound {
    const bounds = branches.map((branch) => this.bound(branch, follow));
    const openTogether = this.#lookbehinds > 0 ? branches.length : this.#openTogether(branches, follow);
    return (subject) => {
      const total = { steps: 0, ways: 1 };
      for (const bound of bounds) {
        const { steps, ways } = bound(subject);
        total.steps += steps;
        total.ways = Math.max(total.ways, openTogether * ways);
      }
      return total;
    };
  }

  /** How many branches can match at one place, at most. */
  #openTogether(branches: readonly Node[], follow: ByteSet): number {
    // Each layer holds the first bytes of branches that exclude one another.
    const layers: ByteSet[] = [];
    let emptyBranches = 0;
    for (const branch of branches) {
      if (this.#opening(branch).canBeEmpty) emptyBranches++;
      const bytes = this.#firstBytes(branch, follow);
      const layer = layers.findIndex((taken) => (taken & bytes) === 0n);
      if (layer < 0) layers.push(bytes);
      else layers[layer] |= bytes;
    }
    return Math.max(layers.length, emptyBranches);
  }

  #repeat({ body, min, max }: Node & { kind: "repeat" }, follow: ByteSet): Bound {
    const { bytes, canBeEmpty } = this.#opening(body);
    const inner = this.bound(body, max > 1 ? bytes | follow : follow);
    const contested = min === max ? 0n : this.#lookbehinds > 0 ? ANY_BYTE : bytes & follow;
    const stopsAnywhere = this.#lookbehinds > 0;
    this.contested |= contested;
    return (subject) => {
      const { steps, ways } = inner(subject);
      const turns = Math.min(max, subject.length + (canBeEmpty ? min : 0) + 1);
      const stops = 1 + Math.min(max - min, stopsAnywhere ? turns : contested === 0n ? 0 : subject.contested);
      const paths = (canBeEmpty ? 2 * ways : ways) ** turns;
      return { steps: 1 + turns * steps * paths, ways: stops * paths };
    };
  }

  #firstBytes(node: Node, follow: ByteSet): ByteSet {
    const { bytes, canBeEmpty } = this.#opening(node);
    return canBeEmpty ? bytes | follow : bytes;
  }

  #opening(node: Node): Opening {
    if (node.kind === "byte") return { bytes: node.set, canBeEmpty: false };
    const opening = this.#openings.get(node) ?? this.#findOpening(node);
    this.#openings.set(node, opening);
    return opening;
  }

  #findOpening(node: Exclude<Node, { kind: "byte" }>): Opening {
    switch (node.kind) {
      case "anchor":
        return { bytes: node.at === "last line end" ? byteRange(10) : 0n, canBeEmpty: true };
      case "look":
      case "reference":
        return { bytes: ANY_BYTE, canBeEmpty: true };
      case "group":
      case "atomic":
        return this.#opening(node.body);
      case "repeat": {
        const { bytes, canBeEmpty } = this.#opening(node.body);
        return { bytes, canBeEmpty: canBeEmpty || node.min === 0 };
      }
      case "choice":
        return node.branches.map((branch) => this.#opening(branch))
          .reduce((a, b) => ({ bytes: a.bytes | b.bytes, canBeEmpty: a.canBeEmpty || b.canBeEmpty }));
      case "sequence": {
        let bytes = 0n;
        for (const item of node.items) {
          const opening = this.#opening(item);
          bytes |= opening.bytes;
          if (!opening.canBeEmpty) return { bytes, canBeEmpty: false };
        }
        return { bytes, canBeEmpty: true };
      }
    }
  }
}

/** Whether it fails at once anywhere but at the subject's start. */
function isAnchored(node: Node): boolean {
  if (node.kind === "sequence") return node.items.length > 0 && isAnchored(node.items[0]);
  if (node.kind === "choice") return node.branches.every(isAnchored);
  return node.kind === "group" ? isAnchored(node.body) : node.kind === "anchor" && node.at === "start";
}

export function costOf(tree: Node): Cost {
  const analysis = new Analysis();
  const bound = analysis.bound(tree, SUCCESS);
  const isTriedOnce = isAnchored(tree);
  return {
    contested: analysis.contested,
    steps: (subject) => bound(subject).steps * (isTriedOnce ? 1 : subject.length + 1),
  };
}
