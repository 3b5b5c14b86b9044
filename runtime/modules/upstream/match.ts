/** nginx Plus's `match` block: what the answer to a `health_check` must be like. */
import { InvalidValue } from "../../config/tree.ts";
import { invalid } from "../../config/values.ts";
import type { Load } from "../../pipeline/load.ts";
import type { Place } from "../../pipeline/module.ts";
import { expecting, statusSet } from "../../upstream/health/expectation.ts";
import type { Expectation } from "../../upstream/health/probe.ts";

export interface Match {
  name: string;
  expectation: Expectation;
}

function comparison(words: string[], operators: string[], load: Load): (text: string) => boolean {
  const [operator, operand] = words;
  if (words.length !== 2 || !operators.includes(operator)) {
    invalid(words.join(" "), `one of ${operators.join(" ")}, and then a value`);
  }
  const pattern = operator.endsWith("~") ? load.pattern(operand) : undefined;
  return (text) => (pattern ? pattern.exec(text) !== null : text === operand) !== operator.startsWith("!");
}

function statusTest(args: string[]): Expectation["head"][number] {
  const isNegated = args[0] === "!";
  const statuses = statusSet(args.slice(Number(isNegated)).join(","));
  return expecting((status) => statuses(status) !== isNegated).head[0];
}

function headerTest(args: string[], load: Load): Expectation["head"][number] {
  const mustBeAbsent = args[0] === "!";
  const [name = invalid("", "a header's name"), ...rest] = args.slice(Number(mustBeAbsent));
  if (mustBeAbsent && rest.length > 0) invalid(rest[0], "nothing after the header's name");
  const fits = rest.length === 0 ? () => true : comparison(rest, ["=", "!=", "~", "!~"], load);
  return ({ headers }) => {
    const isThere = headers.some(([other, value]) => other.toLowerCase() === name.toLowerCase() && fits(value));
    return isThere === mustBeAbsent ? `its answer fails "header ${args.join(" ")}"` : undefined;
  };
}

function bodyTest(args: string[], load: Load): Expectation["body"][number] {
  const fits = comparison(args, ["~", "!~"], load);
  return (body) => fits(body) ? undefined : `its answer fails "body ${args.join(" ")}"`;
}

export function readMatch([name]: string[], { directive, load }: Place): Match {
  const expectation: Expectation = { head: [], body: [] };
  for (const test of directive.block ?? []) {
    load.attempt(test, () => {
      if (test.block) throw new InvalidValue(`"${test.name}" takes no block; is a ";" missing?`);
      if (test.name === "status") expectation.head.push(statusTest(test.args));
      else if (test.name === "header") expectation.head.push(headerTest(test.args, load));
      else if (test.name === "body") expectation.body.push(bodyTest(test.args, load));
      else throw new InvalidValue(`"${test.name}" is not supported in "match"; use "status", "header" or "body"`);
    });
  }
  return { name, expectation };
}
