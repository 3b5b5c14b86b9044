/** The arguments of `bext_route`. */
import { lowerAscii } from "../../common/bytes.ts";
import { invalid } from "../../config/values.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Place } from "../../pipeline/module.ts";
import { isTruthy, template } from "../../pipeline/template.ts";
import { type QueryPath, readQueryPath } from "./query_path.ts";
import type { Reading } from "./readings.ts";

type Test = (reading: Reading, exchange: Exchange) => boolean;

export interface RouteSelector {
  takes: Test;
  /** From `rules=`. Routes that give the same name say that they let the same clients in. */
  rules: string;
  hasCapitals: boolean;
  takesAll: boolean;
  queryPath: QueryPath | undefined;
}

function isUnder(path: string, prefix: string): boolean {
  return path.startsWith(prefix) && (path.length === prefix.length || path[prefix.length] === "/");
}

function pathTest(prefixes: readonly string[], exacts: readonly string[]): Test {
  const asWritten = { prefixes: prefixes.map((prefix) => prefix.replace(/\/$/, "")), exacts };
  const lowered = { prefixes: asWritten.prefixes.map(lowerAscii), exacts: exacts.map(lowerAscii) };
  const holds = ({ prefixes, exacts }: typeof asWritten, path: string, file: string): boolean =>
    exacts.includes(file) || prefixes.some((prefix) => isUnder(path, prefix));
  return ({ path, file, ignoresCase }) =>
    ignoresCase ? holds(lowered, lowerAscii(path), lowerAscii(file)) : holds(asWritten, path, file);
}

/** One of the `prefix=` and `exact=` must hold, if there are any, and every `regex=`, `if=` and `unless=`. */
export function readSelector(args: readonly string[], place: Place): RouteSelector {
  const paths = { prefix: [] as string[], exact: [] as string[] };
  const tests: Test[] = [];
  let rules = args.join(" ");
  let queryPath: QueryPath | undefined;
  for (const arg of args) {
    const [, kind, text] = /^(\w+)=(.+)$/s.exec(arg) ?? [];
    if (kind === "prefix" || kind === "exact") {
      paths[kind].push(text[0] === "/" ? text : invalid(text, 'a path that starts with "/"'));
    } else if (kind === "regex") {
      const pattern = place.load.pattern(text);
      tests.push(({ file }) => pattern.exec(file) !== null);
    } else if (kind === "if" || kind === "unless") {
      const condition = template(text, place);
      tests.push((_, exchange) => isTruthy(condition.render(exchange)) === (kind === "if"));
    } else if (kind === "rules") rules = text;
    else if (kind === "query_path") queryPath = readQueryPath(text);
    else invalid(arg, "prefix=, exact=, regex=, if=, unless=, rules= or query_path=");
  }
  const written = [...paths.prefix, ...paths.exact];
  if (written.length > 0) tests.unshift(pathTest(paths.prefix, paths.exact));
  return {
    takes: (reading, exchange) => tests.every((test) => test(reading, exchange)),
    rules,
    takesAll: tests.length === 0,
    queryPath,
    hasCapitals: written.some((path) => /[A-Z]/.test(path)),
  };
}
