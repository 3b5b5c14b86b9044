/** Reads back the small part of JavaScript's syntax that pcre.ts writes. V8 has accepted it, so nothing is checked. */
import { byteRange, type ByteSet, complement } from "./byte_set.ts";

export type Node =
  | { kind: "byte"; set: ByteSet }
  | { kind: "sequence"; items: Node[] }
  | { kind: "choice"; branches: Node[] }
  | { kind: "repeat"; body: Node; min: number; max: number; isLazy: boolean }
  | { kind: "group"; body: Node; number: number }
  | { kind: "atomic"; body: Node }
  | { kind: "look"; body: Node; isBehind: boolean; isNegated: boolean }
  | { kind: "anchor"; at: Anchor }
  | { kind: "reference"; number: number; isCaseless: boolean };

/** "last line end" is PCRE's `$`: the end, or a line feed that ends the subject. */
export type Anchor = "start" | "end" | "last line end" | "boundary" | "no boundary";

export function partsOf(node: Node): readonly Node[] {
  if (node.kind === "sequence") return node.items;
  return node.kind === "choice" ? node.branches : "body" in node ? [node.body] : [];
}

export function canBeEmpty(node: Node): boolean {
  if (node.kind === "byte") return false;
  if (node.kind === "look" || (node.kind === "repeat" && node.min === 0)) return true;
  return node.kind === "choice" ? node.branches.some(canBeEmpty) : partsOf(node).every(canBeEmpty);
}

export const LAST_LINE_END = "(?=\\n?$)";

const ANCHORS = new Map<string, Anchor>([
  ["^", "start"],
  ["$", "end"],
  [LAST_LINE_END, "last line end"],
  ["\\b", "boundary"],
  ["\\B", "no boundary"],
]);
const TOKEN =
  /\\x..|\(\?=\\n\?\$\)|\(\?=\(\?<h\d+>|\(\?i:\\k<g\d+>\)|\\k<\w+>|\(\?(?:<g\d+>|<?[=!]|:)|\[.*?\]|(?:[*+?]|\{.*?\})\??|\\?./g;

const numberIn = (token: string): number => Number(/\d+/.exec(token)?.[0]);
const byteOf = (escape: string): number => escape === "\\n" ? 10 : parseInt(escape.slice(2), 16);

function setOf(token: string): ByteSet {
  if (token[0] !== "[") return byteRange(byteOf(token));
  let set = 0n;
  for (const [, first, last = first] of token.matchAll(/(\\n|\\x..)(?:-(\\x..))?/g)) {
    set |= byteRange(byteOf(first), byteOf(last));
  }
  return token[1] === "^" ? complement(set) : set;
}

function repeated(body: Node, token: string): Node {
  const counts = { "*": "0,", "+": "1,", "?": "0,1" }[token[0]] ?? token.slice(1, token.indexOf("}"));
  const [min, max = min] = counts.split(",");
  const isLazy = token.length > 1 && token.endsWith("?");
  return { kind: "repeat", body, min: Number(min), max: max === "" ? Infinity : Number(max), isLazy };
}

export function treeOf(translated: string): Node {
  const tokens = translated.match(TOKEN) ?? [];
  let at = 0;

  /** Takes the closing parenthesis too. */
  function alternatives(): Node {
    const lists: Node[][] = [[]];
    for (let token = tokens[at++]; token !== undefined && token !== ")"; token = tokens[at++]) {
      const items = lists[lists.length - 1];
      if (token === "|") lists.push([]);
      else if ("*+?{".includes(token[0])) items.push(repeated(items.pop() as Node, token));
      else items.push(atom(token));
    }
    const branches = lists.map((items): Node => items.length === 1 ? items[0] : { kind: "sequence", items });
    return branches.length === 1 ? branches[0] : { kind: "choice", branches };
  }

  function atom(token: string): Node {
    const anchor = ANCHORS.get(token);
    if (anchor) return { kind: "anchor", at: anchor };
    if (token.includes("\\k")) return { kind: "reference", number: numberIn(token), isCaseless: token[0] === "(" };
    if (token[0] !== "(") return { kind: "byte", set: setOf(token) };
    const body = alternatives();
    if (token === "(?:") return body;
    if (token.includes("<g")) return { kind: "group", body, number: numberIn(token) };
    if (!token.includes("<h")) {
      return { kind: "look", body, isBehind: token[2] === "<", isNegated: token.endsWith("!") };
    }
    at += 2; // The end of the lookahead, and the reference that consumes it.
    return { kind: "atomic", body };
  }

  return alternatives();
}
