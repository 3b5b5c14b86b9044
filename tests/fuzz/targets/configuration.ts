/** A configuration loads, or is refused with a file and line. */
import assert from "node:assert/strict";
import { globSync } from "node:fs";
import { fromByteString } from "../../../runtime/common/bytes.ts";
import { readNginxConfig } from "../../../runtime/config/nginx_file.ts";
import { parseNginx } from "../../../runtime/config/nginx_parser.ts";
import { ConfigError, InvalidValue } from "../../../runtime/config/tree.ts";
import { registry } from "../../../runtime/modules/mod.ts";
import { compileDryRun } from "../../../runtime/process/dry_run.ts";
import { fc } from "../../support/property.ts";
import { ROOT, Sandbox } from "../../support/sandbox.ts";
import { CONFIG_TOKENS, configText } from "../config_grammar.ts";
import { orRefused, REFUSED } from "../target.ts";
import { any, mostly, mutated, place, seq, some, words } from "../text.ts";

const SPECS = registry.modules.flatMap((module) => Object.entries(module.directives));

/** The arguments that the docs and tests give each directive: a start that gets past the first check. */
function gatherExamples() {
  const examples = new Map(SPECS.map(([name, spec]) => [name, new Set([spec.default ?? "on"])]));
  for (const file of globSync(["docs/*.md", "tests/*/*_test.ts"], { cwd: ROOT }).sort()) {
    const text = Deno.readTextFileSync(`${ROOT}/${file}`).replace(/\$\{[^}]*\}|%[A-Z]+%/g, "1").replace(
      /[^\n -~]/g,
      "",
    );
    for (const [, name, args] of text.matchAll(/(?<=[`"{;\n] *)(\w+) (?=([^;{}\n`]*(?:;|\{[^{}`]*\})))/g)) {
      examples.get(name)?.add(args);
    }
  }
  const parse = (name, args) =>
    orRefused(ConfigError, () => parseNginx(`${name} ${args.replace(/(?<![;}])$/, ";")}`, "f"));
  return new Map([...examples].map(([name, all]) => {
    const parsed = [...all].map((args) => parse(name, args)).filter((one) => one !== REFUSED).map(([one]) => one);
    return [name, parsed.length > 0 ? parsed : [{ name, args: [] }]];
  }));
}

const oddValue = any(
  words(`0 -1 1.5 1e9 65536 4294967296 999999999999999 ${"9".repeat(30)} 0k 1k 999999g 0s 999999999y 0r/s 0% 101%`),
  words("constructor __proto__ toString $constructor $__proto__ $ ${ ${} $0 $99 $arg_ $uri$ off on default"),
  words(
    "~ ~* ~( ~(?<uri>a) ~[ = =0 =999 @ * *. .* . .. / // % %zz : :: [ [] [::1 [::1]: unix: a:b:c a:0 a:1k a:999999g",
  ),
  words("http:// http://[ http://a:99999 https://$ redis:// 0.0.0.0/33 ::/129 1.2.3.4-1 1.2.3 a=b=c"),
  any("", " ", "\n", "\xff", "\xc3", "a".repeat(300)),
);

/** Each puts `value` in place of, or into, the argument at `at`. */
const EDITS = [
  (args, at, value) => args.toSpliced(at, 1, value),
  (args, at, value) => args.toSpliced(at, 1, (args[at] ?? "").replace(/[^=]*$/, () => value)),
  (args, at, value) => args.toSpliced(at, 1, (args[at] ?? "").replace(/[^=:/]*$/, () => value)),
  (args, at, value) => args.toSpliced(at, 1, (args[at] ?? "") + value),
  (args, at, value) => args.toSpliced(at + 1, 0, value),
  (args, at) => args.toSpliced(at, 1),
];

function edited(directive, [edit, at, value]) {
  const { block, args } = directive;
  if (!block?.length || at % 3 === 0) return { ...directive, args: edit(args, at % (args.length || 1), value) };
  const entry = block[at % block.length];
  const [name = "", ...rest] = edit([entry.name, ...entry.args], (at >> 4) % (entry.args.length + 1), value);
  return { ...directive, block: block.with(at % block.length, { ...entry, name, args: rest }) };
}

const quoted = (word) => `"${word.replace(/["\\]/g, "\\$&")}"`;
const written = ({ name, args, block }) =>
  [name, ...args].map(quoted).join(" ") + (block ? ` { ${block.map(written).join(" ")} }` : ";");

/** These two ask the system's resolver while they load, and a test sends nothing off the machine. */
const LOOKS_UP_A_NAME =
  /"listen" "(?!unix:|(?:127\.0\.0\.1:|\[::1?\]:|\*:)?\d{1,5}")|syslog:(?!server=(?:unix:|127\.0\.0\.1(?::\d+)?[,"]))/;

let examples;

const placedDirective = fc.tuple(
  fc.noBias(fc.constantFrom(...SPECS)),
  place,
  place,
  fc.array(fc.tuple(fc.constantFrom(...EDITS), place, fc.noBias(oddValue)), { maxLength: 2 }),
).map(([[name, { contexts }], context, example, edits]) => {
  const own = (examples ??= gatherExamples()).get(name);
  return [contexts[context % contexts.length], written(edits.reduce(edited, own[example % own.length]))];
}).filter(([, text]) => !LOOKS_UP_A_NAME.test(text));

const FRAME = `<main> events { <events> } http { <http> upstream u { server 127.0.0.1:1; <upstream> }
  server { <server> if ($uri) { <server if> }
    location / { <location> if ($uri) { <location if> } limit_except GET { <limit_except> } } } }`;

const HOST = {
  openLog: () => () => {},
  readFile() {
    throw new InvalidValue("there is no such file");
  },
};

function loadOrRefuse(load) {
  try {
    load();
    return "loaded";
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    assert.match(error.message, /^\/[^:]*\.conf(:\d+)?: \S/);
    return REFUSED;
  }
}

const startSandbox = (stack) => stack.use(new Sandbox());

const directives = {
  runs: 400,
  reaches: ["loaded", REFUSED],
  input: fc.array(placedDirective, { minLength: 1, maxLength: 3 }),
  start: startSandbox,
  check(placed, sandbox) {
    const textIn = (_, context) => placed.filter(([own]) => own === context).map(([, text]) => text).join("\n");
    const file = sandbox.path("nginx.conf");
    const tree = { file, prefix: sandbox.dir, directives: parseNginx(FRAME.replace(/<([\w ]+)>/g, textIn), file) };
    return loadOrRefuse(() => compileDryRun(tree, HOST));
  },
};

const FILES = ["nginx.conf", "a.conf", "d/b.conf", "d/c.conf"];
const pattern = some(words("a.conf d/ b.conf * * ? [ ] [a-c] [!a] [z-a] [[:alpha:]] \\\\ ./ - ^ ( \xff"), 3, 1);
const include = seq('include "', mostly(words(`${FILES.join(" ")} d/*.conf d none`), [pattern], 2), '";');
const fileText = some(mostly(any(include, seq("b {", include, "}"), "a;"), [mutated(configText, CONFIG_TOKENS)]), 2);

const includes = {
  runs: 100,
  reaches: ["loaded", REFUSED],
  input: fc.tuple(...FILES.map(() => fileText)),
  start: startSandbox,
  check(texts, sandbox) {
    sandbox.write(Object.fromEntries(FILES.map((name, index) => [name, fromByteString(texts[index])])));
    const isExpanded = ({ name, block = [] }) => name !== "include" && block.every(isExpanded);
    return loadOrRefuse(() => assert.ok(readNginxConfig(sandbox.path(FILES[0])).directives.every(isExpanded)));
  },
};

export const CONFIGURATION = { directives, includes };
