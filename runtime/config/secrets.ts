/** Hides the secrets in a tree before it is shown. It goes by names, so it also covers directives added later. */
import type { ConfigTree, Directive } from "./tree.ts";

export const HIDDEN = "<hidden>";

const SECRET_WORD = /secret|passw|passphrase|token|credential|authorization|cookie|signature|(api|access|private)_?key/;
const SECRET_PART = /(^|_)(key|keys|pass|pwd|auth|salt|dsn|sig|hmac)(_|$)/;
/** Directives whose arguments are secrets, and those among them that only say where to find one. */
const SECRET_DIRECTIVE =
  /(^|_)(secret|password)$|^secure_link_md5$|^bext_.*(secret|password|token|key|auth_user)s?(_|$)/;
const LOCATES_SECRET = /_(file|dir|path|header|query|cookie|url|timeout|ttl)$/;
/** Directives that take a name and then its value. */
const NAMES_A_VALUE = /^(set|add_header|add_trailer|auth_request_set)$|_(param|header)$/;
const ONLY_VARIABLES = /^((Bearer|Basic) )?(\$\w+|\$\{\w+\})*$/;
/** The name goes too, since a token often stands in its place. */
const URL_PASSWORD = /(:\/\/)[^/\s]+@/g;
const CLUSTER_LINE = /(\bbext_cluster(_secret)?\s+)("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|[^\s;]+)/g;
/** `name=value` as an option, in a query, or amid a pattern, a cookie or PHP's settings; `Name: value` as a header. */
const PAIRS = [
  /^(([\w-]{1,64})(?:=|: ?))([^]+)/g,
  /([?&]([\w-]{1,64})=)([^&]+)/g,
  /(?<![\w.-])(([\w.-]{1,64}) ?= ?)("[^"]*"|'[^']*'|[^&\s;]+)/g,
];
/** A string, with its colon if it is a key; a number; or punctuation. */
const JSON_TOKEN = /"((?:\\.|[^"\\])*)"(\s*:)?|\b\d[\d.]*|[[\]{},]/g;
/** In these, `key=` says what to count or to look up by. */
const KEY_IS_A_NAME = /^(key|keys_zone)$/;

/** Whether a header, variable or setting of this name is likely to hold a secret. */
export function looksSecret(name: string): boolean {
  const words = name.replace(/([a-z])([A-Z])/g, "$1_$2").toLowerCase().replace(/[^a-z\d]+/g, "_");
  return !LOCATES_SECRET.test(words.replace(/cookie$/, "cookies")) &&
    (SECRET_WORD.test(words) || SECRET_PART.test(words));
}

function hideValue(value: string): string {
  return ONLY_VARIABLES.test(value) ? value : HIDDEN;
}

/** Hides all that stands under a secret's name, also lists and tables. The text may be only a piece of JSON. */
function hideInJson(text: string): string {
  let depth = 0;
  let secretDepth: number | undefined;
  return text.replace(JSON_TOKEN, (token: string, string?: string, colon?: string) => {
    if (token === "[" || token === "{") depth++;
    else if (token === "]" || token === "}" || token === ",") {
      if (depth === secretDepth) secretDepth = undefined;
      if (token !== ",") depth--;
    } else if (colon) secretDepth ??= looksSecret(string ?? "") ? depth : undefined;
    else if (secretDepth !== undefined) return string === undefined ? HIDDEN : `"${hideValue(string)}"`;
    return token;
  });
}

function hideWithin(arg: string, known: readonly string[]): string {
  let text = known.reduce((rest, secret) => rest.replaceAll(secret, HIDDEN), arg);
  text = hideInJson(text.replace(URL_PASSWORD, `$1${HIDDEN}@`));
  for (const pair of PAIRS) {
    text = text.replace(pair, (all: string, start: string, name: string, value: string) => {
      const isOption = all === text && KEY_IS_A_NAME.test(name);
      return looksSecret(name) && !isOption ? start + hideValue(value) : all;
    });
  }
  return text;
}

function hideArguments({ name, args, secret }: Directive): string[] {
  if (secret) return args.map((arg, index) => index === 0 && NAMES_A_VALUE.test(name) ? arg : hideValue(arg));
  if (SECRET_DIRECTIVE.test(name) && !LOCATES_SECRET.test(name)) {
    return args.map((arg) => /^(on|off)$/.test(arg) ? arg : hideValue(arg));
  }
  if (NAMES_A_VALUE.test(name) && args.length > 1 && looksSecret(args[0])) return args.with(1, hideValue(args[1]));
  const subject = name === "if" ? args.findIndex((arg) => /^\(?\$/.test(arg) && looksSecret(arg)) : -1;
  if (subject < 0 || args.length <= subject + 2) return args;
  return args.with(subject + 2, args.length === subject + 3 ? `${HIDDEN})` : HIDDEN);
}

/** A map's keys are secret if what it looks up is, and its values if the variable that it sets is. */
function hideMapEntries({ args: [source = "", target = ""], block = [] }: Directive): Directive[] {
  const [hidesKeys, hidesValues] = [looksSecret(source), looksSecret(target)];
  return block.map((entry) => ({
    ...entry,
    name: hidesKeys && entry.args.length > 0 && entry.name !== "default" ? hideValue(entry.name) : entry.name,
    args: hidesValues ? entry.args.map((value) => /^[01]$/.test(value) ? value : hideValue(value)) : entry.args,
  }));
}

/** For `nginx -T`, which shows files as they are written, and whose output people paste into reports. */
export function hideClusterSecrets(text: string): string {
  return text.replace(
    CLUSTER_LINE,
    (_, start: string, isSecret: string | undefined, value: string) =>
      start + (isSecret ? HIDDEN : value.replace(/(:\/\/).*@/s, `$1${HIDDEN}@`)),
  );
}

/** `known` are values to hide wherever they stand. */
export function hideInDirective(directive: Directive, known: readonly string[] = []): Directive {
  const block = directive.name === "map" ? hideMapEntries(directive) : directive.block;
  // The lines of a map or a geo block start with a value.
  const isValue = directive.secret && !/^[a-z_\d]+$/.test(directive.name);
  return {
    ...directive,
    name: isValue ? HIDDEN : hideWithin(directive.name, known),
    args: hideArguments(directive).map((arg) => hideWithin(arg, known)),
    ...block && { block: block.map((inner) => hideInDirective(inner, known)) },
  };
}

export function hideSecrets({ secrets = [], ...tree }: ConfigTree): ConfigTree {
  // The longest first, since one secret may hold another.
  const known = secrets.filter((secret) => secret !== "").sort((a, b) => b.length - a.length);
  return { ...tree, directives: tree.directives.map((directive) => hideInDirective(directive, known)) };
}
