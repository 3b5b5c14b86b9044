/** Puts what zod finds wrong into words. */
import { z } from "zod";
import { didYouMean } from "../../common/suggest.ts";

type Issue = z.core.$ZodIssue;
type Schema = z.core.$ZodType;

/** The schemas that a value may fit, without their wrappers. */
function choicesOf(schema: Schema): Schema[] {
  if (schema instanceof z.ZodOptional || schema instanceof z.ZodDefault) return choicesOf(schema.unwrap());
  if (schema instanceof z.ZodPipe) return choicesOf(schema.in);
  return schema instanceof z.ZodUnion ? schema.options.flatMap(choicesOf) : [schema];
}

function schemasAt(schema: Schema, [name, ...rest]: readonly PropertyKey[]): Schema[] {
  return choicesOf(schema).flatMap((choice) => {
    if (name === undefined) return choice;
    if (choice instanceof z.ZodArray) return schemasAt(choice.element, rest);
    if (choice instanceof z.ZodRecord) return schemasAt(choice.valueType, rest);
    return choice instanceof z.ZodObject && Object.hasOwn(choice.shape, name)
      ? schemasAt(choice.shape[String(name)], rest)
      : [];
  });
}

function keysAt(schema: Schema, path: readonly PropertyKey[]): string[] {
  const tables = schemasAt(schema, path).filter((found) => found instanceof z.ZodObject);
  return [...new Set(tables.flatMap(({ shape }) => Object.keys(shape)))];
}

/** A key under the wrong heading is TOML's commonest mistake, since a table lasts until the next one. */
function homeOf(schema: Schema, key: string, path: readonly PropertyKey[]): string | undefined {
  const tables = keysAt(schema, []);
  const inSite = path[0] === "sites" && keysAt(schema, ["sites", 0]).includes(key);
  if (inSite) return `under [[sites]], above that site's other tables`;
  if (path.length > 0 && tables.includes(key)) return "at the top of the file, above every table";
  if (path.length > 1) return undefined;
  const table = tables.find((name) => name !== "site" && keysAt(schema, [name]).includes(key));
  if (table) return `under [${table}]`;
  return keysAt(schema, ["sites", 0]).includes(key) ? "under [[sites]], or for a single project [site]" : undefined;
}

function adviceOnKey(schema: Schema, key: string, path: readonly PropertyKey[]): string {
  const home = homeOf(schema, key, path);
  const known = keysAt(schema, path);
  if (home) return `; it belongs ${home}`;
  return didYouMean(key, known) || didYouMean(key.replace(/y$/, "ies"), known) ||
    `; expected one of ${known.join(", ")}`;
}

/** Of a union's choices, the one whose type the value has knows best what is wrong with it. */
export function innermost(issue: Issue): Issue[] {
  if (issue.code === "invalid_key") return issue.issues.map((inner) => ({ ...inner, path: issue.path }));
  if (issue.code !== "invalid_union") return [issue];
  const isMismatch = ({ code, path }: Issue): boolean => path.length === 0 && /^invalid_(type|value|union)$/.test(code);
  const fitting = issue.errors.find((issues) => !issues.some(isMismatch));
  const hasOwnWords = issue.message !== "Invalid input";
  if (hasOwnWords && fitting?.every(({ code, path }) => code === "invalid_value" && typeof path[0] === "number")) {
    return [issue];
  }
  if (fitting) return fitting.flatMap((inner) => innermost({ ...inner, path: [...issue.path, ...inner.path] }));
  if (hasOwnWords) return [issue];
  const expected = issue.errors.flat().flatMap((inner) =>
    inner.code === "invalid_value" ? inner.values.map((value) => JSON.stringify(value)) : [
      ..."expected" in inner ? [inner.expected.replace(/object|record/, "table")] : [],
    ]
  );
  return [{ ...issue, message: `expected ${[...new Set(expected)].join(" or ")}` }];
}

export function problemsOf(issue: Issue, schema: Schema): [key: string, cause: string][] {
  const path = issue.path.join(".");
  if (issue.code === "unrecognized_keys") {
    return issue.keys.map((key) => {
      const full = path ? `${path}.${key}` : key;
      return [full, `unknown key "${full}"${adviceOnKey(schema, key, issue.path)}`];
    });
  }
  const cause = issue.message.replace(/^Invalid input: /, "")
    .replace(/^expected \w+, received undefined$/, "this key is missing")
    .replace("expected array, received string", 'expected a list; write even one value in brackets, as in ["a"]')
    .replace("expected array, received object", "expected a list of tables; write its heading in [[double brackets]]");
  return [[path, `${path}: ${cause}`]];
}
