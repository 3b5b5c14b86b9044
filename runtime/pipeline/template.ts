import { InvalidValue } from "../config/tree.ts";
import type { Exchange } from "./exchange.ts";
import type { Place } from "./module.ts";
import type { VariableReference } from "./variables.ts";

/** Text with variables in it, compiled. */
export interface Template {
  source: string;
  isConstant: boolean;
  render(exchange: Exchange): string;
}

/** Literal text, the number of a capture, or a variable. */
export type Piece = string | number | VariableReference;

export function parsePieces(source: string, { load, directive }: Place): Piece[] {
  return Array.from(source.matchAll(/[^$]+|\$(?:([1-9])|(\w+)|\{(\w+)\})?/g), ([text, capture, bare, braced]) => {
    if (text === "$") throw new InvalidValue(`a "$" in "${source}" starts no variable; write $name or \${name}`);
    if (capture) return Number(capture);
    return text[0] === "$" ? load.variables.reference(bare ?? braced, directive) : text;
  });
}

export function valueOf(piece: Piece, exchange: Exchange): string | undefined {
  if (typeof piece === "string") return piece;
  return typeof piece === "number" ? exchange.captures[piece] : piece.get(exchange);
}

function knownTemplates(): Map<string, Template> {
  return new Map();
}

/** The same text is compiled once, however many sites include it. */
export function template(source: string, place: Place): Template {
  const known = place.load.shared(knownTemplates);
  let compiled = known.get(source);
  if (!compiled) known.set(source, compiled = compile(source, place));
  return compiled;
}

function compile(source: string, place: Place): Template {
  if (!source.includes("$")) return { source, isConstant: true, render: () => source };
  const pieces = parsePieces(source, place);
  const render = (exchange: Exchange): string => {
    let text = "";
    for (const piece of pieces) text += valueOf(piece, exchange) ?? "";
    return text;
  };
  return { source, isConstant: false, render };
}

/** The name in an argument such as `$name`. */
export function variableName(arg: string): string {
  if (/^\$\w+$/.test(arg)) return arg.slice(1);
  throw new InvalidValue(`invalid variable name "${arg}"; write it as $name`);
}

/** How nginx reads a value as a condition. */
export function isTruthy(value: string | undefined): boolean {
  return value !== undefined && value !== "" && value !== "0";
}
