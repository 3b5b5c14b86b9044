import { lowerAscii } from "../common/bytes.ts";
import { flag, invalid, text } from "../config/values.ts";
import type { BodyStream } from "../http/reply.ts";
import { typeMatcher } from "../pipeline/core/mime_types.ts";
import { ANY_BLOCK, between, defineModule, many, one, type Place } from "../pipeline/module.ts";
import { type Template, template } from "../pipeline/template.ts";
import { copy, editedBody, readText, type Script } from "./filtering/script.ts";
import { dropValidators, replaceBody } from "./filtering/source.ts";

export interface Substitution {
  /** In lower case, and not empty. */
  search: string;
  replacement: string;
}

/** Where `search` next occurs, or else where the text ends in a start of it that more input could complete. */
function locate(search: string, text: string, from: number, isLast: boolean): number {
  const found = text.indexOf(search, from);
  if (found >= 0) return found;
  let at = isLast ? text.length : Math.max(from, text.length - search.length + 1);
  while (at < text.length && !search.startsWith(text.slice(at))) at++;
  return at;
}

/** The leftmost match wins, and then the rule that was written first. Only a possible match is ever held back. */
export function* substitute(source: BodyStream, substitutions: readonly Substitution[], once: boolean): Script {
  let rules = substitutions.map(({ search, replacement }) => ({ search, replacement, next: -1 }));
  let held = "";
  while (rules.length > 0) {
    const piece = yield* readText(source);
    const text = held + (piece ?? "");
    const lower = lowerAscii(text);
    let at = 0;
    held = "";
    for (const rule of rules) rule.next = -1;
    while (rules.length > 0) {
      for (const rule of rules) if (rule.next < at) rule.next = locate(rule.search, lower, at, piece === null);
      const first = rules.reduce((best, rule) => rule.next < best.next ? rule : best);
      if (first.next + first.search.length > text.length) {
        held = text.slice(first.next);
        break;
      }
      yield text.slice(at, first.next) + first.replacement;
      at = first.next + first.search.length;
      if (once) rules = rules.filter((rule) => rule !== first);
    }
    yield text.slice(at, text.length - held.length);
    if (piece === null) return;
  }
  yield* copy(source);
}

function readRule([search, replacement]: string[], place: Place): Record<keyof Substitution, Template> {
  if (search === "") invalid(search, "the text to search for");
  return { search: template(search, place), replacement: template(replacement, place) };
}

/** Replaces text in bodies, without regard to ASCII case. */
export const subFilter = defineModule({
  name: "sub filter",
  directives: {
    sub_filter: { contexts: ANY_BLOCK, args: between(2, 2, readRule), collect: "rules" },
    sub_filter_once: { contexts: ANY_BLOCK, args: one(flag), default: "on" },
    sub_filter_last_modified: { contexts: ANY_BLOCK, args: one(flag), default: "off" },
    sub_filter_types: { contexts: ANY_BLOCK, args: many(text), collect: "types", default: "text/html" },
  },
  filtersSubrequests: true,
  filter: ({ rules, types, sub_filter_once, sub_filter_last_modified }) => {
    if (!rules) return;
    const isWanted = typeMatcher(types);
    return (reply, exchange) => {
      if (reply.length === 0 || !isWanted(reply.type)) return;
      const substitutions = rules
        .map((rule) => ({
          search: lowerAscii(rule.search.render(exchange)),
          replacement: rule.replacement.render(exchange),
        }))
        .filter(({ search }) => search !== "");
      if (substitutions.length === 0) return;
      replaceBody(reply, editedBody(reply, (source) => substitute(source, substitutions, sub_filter_once)));
      if (!sub_filter_last_modified) dropValidators(reply);
    };
  },
});
