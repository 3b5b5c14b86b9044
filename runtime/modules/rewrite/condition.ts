import { InvalidValue } from "../../config/tree.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { type FileState, probe } from "../../pipeline/files.ts";
import type { Place } from "../../pipeline/module.ts";
import { isTruthy, variableName } from "../../pipeline/template.ts";
import { scriptValue } from "./captures.ts";
import { matchInScript } from "./step.ts";

type Condition = (exchange: Exchange, isLogged: boolean) => boolean;

const FILE_TESTS: Record<string, (file: FileState) => boolean> = {
  "-f": ({ kind }) => kind === "file",
  "-d": ({ kind }) => kind === "directory",
  "-e": ({ kind }) => kind !== "other",
  "-x": ({ isExecutable }) => isExecutable,
};

function malformed(): never {
  throw new InvalidValue("invalid condition; write ($name), ($name = text), ($name ~ pattern) or (-f path)");
}

function wordsOf(args: string[]): string[] {
  const words = [...args];
  if (!words[0].startsWith("(") || !words[words.length - 1].endsWith(")")) malformed();
  if (words[0] === "(") words.shift();
  else words[0] = words[0].slice(1);
  if (words[words.length - 1] === ")") words.pop();
  else words[words.length - 1] = words[words.length - 1].slice(0, -1);
  return words;
}

function fileCondition(operator: string, source: string, place: Place): Condition {
  const test = Object.hasOwn(FILE_TESTS, operator) ? FILE_TESTS[operator] : malformed();
  const path = scriptValue(source, place);
  return (exchange) => {
    const file = probe(path(exchange), exchange);
    return file !== undefined && test(file);
  };
}

function comparison(name: string, operator: string, operand: string, place: Place): Condition {
  const variable = place.load.variables.reference(variableName(name), place.directive);
  if (operator === "=") {
    const other = scriptValue(operand, place);
    return (exchange) => (variable.get(exchange) ?? "") === other(exchange);
  }
  if (operator !== "~" && operator !== "~*") malformed();
  const pattern = place.load.pattern(operand, operator === "~*");
  return (exchange, isLogged) => matchInScript(exchange, pattern, variable.get(exchange) ?? "", isLogged);
}

export function readCondition(args: string[], place: Place): Condition {
  const words = wordsOf(args);
  if (words.length === 1) {
    const variable = place.load.variables.reference(variableName(words[0]), place.directive);
    return (exchange) => isTruthy(variable.get(exchange));
  }
  if (words.length !== 2 && words.length !== 3) malformed();
  const written = words[words.length - 2];
  const operator = written.replace(/^!/, "");
  const holds = words.length === 2
    ? fileCondition(operator, words[1], place)
    : comparison(words[0], operator, words[2], place);
  return operator === written ? holds : (exchange, isLogged) => !holds(exchange, isLogged);
}
