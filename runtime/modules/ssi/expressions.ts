/** Variables and conditions in a page's commands. */
import { LRUCache } from "lru-cache";
import { lowerAscii } from "../../common/bytes.ts";
import { type Captures, compilePcre, type Pattern } from "../../config/pcre.ts";
import { InvalidValue } from "../../config/tree.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { SsiError } from "./parser.ts";

const COMPARISON = /^([\w${}"']*) *(?:(!?=) *(.*))?$/s;

/** What a page shares with all that it includes. */
export interface SharedState {
  variables: Map<string, string>;
  captures: Captures;
  blocks: Map<string, string>;
  inclusions: number;
}

function createSharedState(): SharedState {
  return { variables: new Map(), captures: [], blocks: new Map(), inclusions: 0 };
}

export function sharedStateOf(exchange: Exchange): SharedState {
  return exchange.main.note(createSharedState);
}

const patterns = new LRUCache<string, Pattern>({ max: 100, memoMethod: (source) => compilePcre(source, false) });

/** A capture, a variable that a page has set, or else one of the server's. */
export function lookUp(name: string, exchange: Exchange): string | undefined {
  const { variables, captures } = sharedStateOf(exchange);
  if (/^\d$/.test(name) && captures[Number(name)] !== undefined) return captures[Number(name)];
  const key = lowerAscii(name);
  return variables.get(key) ?? exchange.location.scope.load.variables.find(key)?.(exchange);
}

/** Fills in `$name` and `${name}`, and takes the backslash off an escaped `$`, quote or backslash. */
export function expand(text: string, exchange: Exchange): string {
  return text.replace(/\\([\\'"$])|\$(?:\{(\w+)\}|(\w*))/g, (_, escaped?: string, braced?: string, bare?: string) => {
    if (escaped) return escaped;
    const name = braced ?? bare;
    if (!name) throw new SsiError(`invalid variable name in "${text}"`);
    return lookUp(name, exchange) ?? "";
  });
}

function patternOf(source: string): Pattern {
  try {
    return patterns.memo(source);
  } catch (error) {
    throw error instanceof InvalidValue ? new SsiError(error.message) : error;
  }
}

function matches(subject: string, source: string, exchange: Exchange): boolean {
  const pattern = patternOf(source);
  const captures = pattern.exec(subject);
  if (!captures) return false;
  const state = sharedStateOf(exchange);
  state.captures = captures;
  for (const [name, group] of pattern.names) state.variables.set(lowerAscii(name), captures[group] ?? "");
  return true;
}

/** `$name`, `$name = text` or `$name = /pattern/`, or either of the last two with `!=`. */
export function holds(expression: string, exchange: Exchange): boolean {
  const [whole, left, operator, right = ""] = COMPARISON.exec(expression) ?? [];
  const isPattern = right.length > 1 && right[0] === "/";
  if (whole === undefined || (isPattern && !right.endsWith("/"))) {
    throw new SsiError(`invalid expression in "${expression}"`);
  }
  const subject = expand(lowerAscii(left), exchange);
  if (!operator) return subject !== "";
  const isMatch = isPattern
    ? matches(subject, expand(right.slice(1, -1), exchange), exchange)
    : subject === expand(right.replace(/^\\\//, "/"), exchange);
  return isMatch === (operator === "=");
}
