/** Captures come from the decoded path. If the client had escaped it, scripts escape them again in some places. */
import { escapeQueryValue } from "../../http/uri.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Place } from "../../pipeline/module.ts";
import { parsePieces, type Piece, valueOf } from "../../pipeline/template.ts";

function scriptState(): { hasRewritten: boolean } {
  return { hasRewritten: false };
}

export function noteRewritten(exchange: Exchange, hasRewritten: boolean): void {
  if (exchange.request.hadEscapes) exchange.note(scriptState).hasRewritten = hasRewritten;
}

export function render(pieces: readonly Piece[], exchange: Exchange, escapesCaptures: boolean): string {
  let text = "";
  for (const piece of pieces) {
    const value = valueOf(piece, exchange) ?? "";
    text += escapesCaptures && typeof piece === "number" && exchange.request.hadEscapes
      ? escapeQueryValue(value)
      : value;
  }
  return text;
}

/** The value in a `set` or `if`. As in nginx, its captures are escaped until one of the script's rewrites matches. */
export function scriptValue(source: string, place: Place): (exchange: Exchange) => string {
  if (!source.includes("$")) return () => source;
  const pieces = parsePieces(source, place);
  return (exchange) =>
    render(pieces, exchange, exchange.request.hadEscapes && !exchange.note(scriptState).hasRewritten);
}
