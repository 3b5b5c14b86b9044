/** `[conditions.NAME]`: tests of a request that routes refer to with `when` and `unless`. */
import { z } from "zod";
import { didYouMean } from "../../common/suggest.ts";
import type { Directive } from "../tree.ts";
import type { TreeBuilder } from "../tree_builder.ts";
import { definePart, type FileOf, type Table } from "./part.ts";
import { plainRange } from "./policies/addresses.ts";
import { tableWithin } from "./tables.ts";
import { escapeRegex, nameValue, oneOrMore } from "./values.ts";

const wanted = z.union([z.boolean(), z.string(), z.array(z.string()).min(1)]);
const pattern = z.strictObject({ regex: z.string().min(1).describe("A regular expression that the value matches.") });
const HOW = "true if it must be there, false if it must not, or the values that it may have.";

const condition = z.strictObject({
  addresses: z.array(z.string()).min(1).describe('Addresses and ranges, such as "10.0.0.0/8", that the client is in.'),
  methods: z.array(z.string().regex(/^[A-Za-z-]+$/)).min(1).describe("Methods. GET includes HEAD."),
  domains: z.array(z.string()).min(1).describe("Names that the request was sent to."),
  headers: z.record(nameValue, z.union([...wanted.options, pattern])).describe(`For each header, ${HOW}`),
  cookies: z.record(z.string().min(1), wanted).describe(`For each cookie, ${HOW}`),
  query: z.record(z.string().min(1), wanted).describe(`For each query parameter, ${HOW}`),
}).partial();

const KEYS = {
  top: {
    conditions: z.record(nameValue, condition).describe("Tests of a request, by name. All of a table's must hold."),
  },
};

export const CONDITION_KEYS = {
  when: oneOrMore(nameValue).describe("Conditions that must all hold for the route to apply."),
  unless: oneOrMore(nameValue).describe("Conditions of which none may hold."),
  otherwise: z.enum(["continue", "deny"])
    .describe("What a request for this path gets if it fails them: what it would without the route, or 403."),
};

type ConditionsFile = FileOf<typeof KEYS>;
/** Makes the block that sets `variable` to 1 or 0. */
type Test = (variable: string) => Directive;

function matching(b: TreeBuilder, subject: string, regex: string, holds = true): Test {
  // Volatile, since the route is chosen again for a request that a plugin has changed.
  const lines = [b.line("volatile"), b.line(`~${regex}`, Number(holds)), b.line("default", Number(!holds))];
  return (variable) => b.block("map", [subject, variable], lines);
}

function anyOf(values: string | readonly string[]): string {
  return `(?:${[values].flat().map(escapeRegex).join("|")})`;
}

function headerRegex(value: z.infer<typeof wanted | typeof pattern>): string {
  if (typeof value === "boolean") return ".";
  return typeof value === "object" && "regex" in value ? `(?:${value.regex})` : `^${anyOf(value)}$`;
}

/** A query may spell any character as an escape, and a space as "+". */
function anySpellingOf(values: string | readonly string[]): string {
  const spell = (char: string): string => {
    const escapes = [...new TextEncoder().encode(char)].map((byte) => `%${byte.toString(16).padStart(2, "0")}`);
    const caseless = escapes.join("").replace(/[a-f]/g, (digit) => `[${digit}${digit.toUpperCase()}]`);
    return `(?:${char === " " ? "\\+" : escapeRegex(char)}|${caseless})`;
  };
  return `(?:${[values].flat().map((value) => [...value].map(spell).join("")).join("|")})`;
}

function testsOf({ settings, at }: Table<z.infer<typeof condition>>): Test[] {
  const { addresses, methods, domains, headers = {}, cookies = {}, query = {} } = settings;
  const verbs = methods?.map((method) => method.toUpperCase()).flatMap((verb) =>
    verb === "GET" ? [verb, "HEAD"] : verb
  );
  const ranges = addresses?.map((range, index) => {
    const b = at("addresses", index);
    return b.line(plainRange(range, b.position), 1);
  });
  return [
    ranges && ((variable: string) => at().block("geo", [variable], [at().line("default", 0), ranges])),
    verbs && matching(at("methods"), "$request_method", `^${anyOf(verbs)}$`),
    domains && matching(at("domains"), "$host", `*^${anyOf(domains).replaceAll("\\*", ".+")}$`),
    ...Object.entries(headers).map(([name, value]) => {
      const regex = headerRegex(value);
      return matching(at("headers", name), `$http_${name.toLowerCase().replaceAll("-", "_")}`, regex, value !== false);
    }),
    ...Object.entries(cookies).map(([name, value]) => {
      const rest = typeof value === "boolean" ? "" : `${anyOf(value)}\\s*(?:;|$)`;
      return matching(at("cookies", name), "$http_cookie", `(?:^|;)\\s*${escapeRegex(name)}=${rest}`, value !== false);
    }),
    ...Object.entries(query).map(([name, value]) => {
      const rest = typeof value === "boolean" ? "(?:[=&]|$)" : `=${anySpellingOf(value)}(?:&|$)`;
      return matching(at("query", name), "$args", `(?:^|&)${anySpellingOf(name)}${rest}`, value !== false);
    }),
  ].filter((test) => test !== undefined);
}

/** The `if=` and `unless=` arguments of a route's `bext_route`. */
export function conditionArguments(
  file: ConditionsFile,
  route: Table<{ when?: string | string[]; unless?: string | string[] }>,
): string[] {
  const known = Object.keys(file.settings.conditions ?? {});
  return (["when", "unless"] as const).flatMap((key) =>
    [route.settings[key] ?? []].flat().map((name) => {
      const advice = didYouMean(name, known) || `; add a [conditions.${name}] table`;
      if (!known.includes(name)) route.fail([key], `there is no condition "${name}"${advice}`);
      return `${key === "when" ? "if" : "unless"}=$${file.name("condition", name)}`;
    })
  );
}

export const conditions = definePart({
  keys: KEYS,
  route({ layers, content, file }) {
    if (content.kind !== "php" && content.kind !== "proxy") return [];
    for (const { settings, at } of layers as readonly Table<{ when?: string | string[] }>[]) {
      const lists = [settings.when ?? []].flat().map((name) => file.settings.conditions?.[name].methods?.join() ?? "");
      if ("policies" in settings && lists.some((list) => /PUT|PATCH|DELETE/i.test(list) && !/POST/i.test(list))) {
        file.warn(at("when"), 'frameworks take a POST with _method for any other method; add "POST" to the condition');
      }
    }
    return [];
  },
  http: (file) =>
    Object.entries(file.settings.conditions ?? {}).map(([name, settings]) => {
      const table = tableWithin(file, ["conditions", name], settings);
      const tests = testsOf(table);
      if (tests.length === 0) table.fail([], `the condition "${name}" tests nothing; add a key such as addresses`);
      const variables = tests.map((_, index) => `$${file.name("condition", name, index)}`);
      const all = matching(table.at(), variables.join(""), "0", false);
      return [tests.map((test, index) => test(variables[index])), all(`$${file.name("condition", name)}`)];
    }),
});
