/** Finds the patterns that V8 matches by other rules than PCRE, whatever they are translated to. */
import { canBeEmpty, type Node, partsOf } from "./pcre_tree.ts";

function contains(node: Node, isWanted: (node: Node) => boolean): boolean {
  return isWanted(node) || partsOf(node).some((part) => contains(part, isWanted));
}

const isGroup = (node: Node): boolean => node.kind === "group";
const hasOptionalParts = (node: Node): boolean => node.kind === "choice" || (node.kind === "repeat" && node.min === 0);
const maySkipGroup = (node: Node): boolean => hasOptionalParts(node) && contains(node, isGroup);

/** Without these, the empty match is the last that is tried and captures nothing, so it is as good as none. */
function mayPreferEmpty(node: Node): boolean {
  return node.kind === "choice" || node.kind === "look" || (node.kind === "repeat" && node.isLazy);
}

function differs(node: Node): boolean {
  // V8 folds the case of bytes above 127 too.
  if (node.kind === "reference") return node.isCaseless;
  if (node.kind !== "repeat") return false;
  const { body, min, max } = node;
  // V8 unsets the groups before each turn: `(?:(a)|b)+` on "ab".
  if (max > 1 && contains(body, maySkipGroup)) return true;
  // V8 rejects an optional turn that is empty: `(a*)+` on "a".
  return max > min && canBeEmpty(body) && (max > 1 || contains(body, mayPreferEmpty));
}

export function differsInV8(tree: Node): boolean {
  return contains(tree, differs);
}
