/** Redirect rules, and the table that finds one. Only patterns are tried one by one. */
import type { Pattern } from "../../config/pcre.ts";
import { type Directive, InvalidValue } from "../../config/tree.ts";
import { invalid, oneOf, splitOption } from "../../config/values.ts";
import type { IncomingRequest } from "../../http/request.ts";
import { percentDecode } from "../../http/uri.ts";
import type { Place } from "../../pipeline/module.ts";
import { asSent, Target } from "./target.ts";

export interface Rule {
  kind: "exact" | "prefix" | "regex";
  /** Decoded. A prefix has no slash at its end. */
  path: string;
  pattern: Pattern | undefined;
  target: Target;
  status: number;
  directive: Directive;
}

const redirectStatus = oneOf("301", "302", "303", "307", "308");

function plainPath(text: string): string {
  if (/^\/[^?#]*$/.test(text)) return percentDecode(text);
  return invalid(text, 'a path that starts with "/", without "?" or "#"');
}

/** Reads `exact=/old /new [STATUS] [drop_query]`. */
export function readRule([from, to, ...options]: string[], { load, directive }: Place, usualStatus: number): Rule {
  const [word, text] = splitOption(from);
  const kind = word === "exact" || word === "prefix" || word === "regex"
    ? word
    : invalid(from, "exact=PATH, prefix=PATH or regex=PATTERN");
  const pattern = kind === "regex" ? load.pattern(text) : undefined;
  const path = pattern ? text : kind === "prefix" ? plainPath(text).replace(/\/$/, "") : plainPath(text);
  const [status = usualStatus, extra] = options.filter((option) => option !== "drop_query");
  if (extra !== undefined) invalid(extra, '"drop_query"');
  const target = new Target(to, !options.includes("drop_query"), pattern);
  if (!pattern && target.origin === "" && percentDecode(target.path) === percentDecode(text)) {
    throw new InvalidValue(`"${text}" redirects to itself; give it another target`);
  }
  return { kind, path, pattern, target, status: Number(redirectStatus(String(status))), directive };
}

/** Under a rule from /docs to /docs/v2, the target's own paths would be redirected without end. */
function hasArrived({ path: from, target }: Rule, path: string): boolean {
  const to = `${percentDecode(target.path).replace(/\/$/, "")}/`;
  return target.origin === "" && to.startsWith(`${from}/`) && `${path}/`.startsWith(to);
}

export class RuleTable {
  readonly #byPath = { exact: new Map<string, Rule>(), prefix: new Map<string, Rule>() };
  readonly #patterns: Rule[] = [];
  #longestPrefix = 0;

  /** Returns the earlier rule for the same path, if there is one, which then stays. */
  add(rule: Rule): Rule | undefined {
    if (rule.kind === "regex") return void this.#patterns.push(rule);
    const earlier = this.#byPath[rule.kind].get(rule.path);
    if (!earlier) this.#byPath[rule.kind].set(rule.path, rule);
    if (rule.kind === "prefix") this.#longestPrefix = Math.max(this.#longestPrefix, rule.path.length);
    return earlier;
  }

  /** An exact path beats the longest prefix, which beats the first pattern. */
  find(request: IncomingRequest): { rule: Rule; location: string | undefined } | undefined {
    const { path } = request;
    const exact = this.#byPath.exact.get(path);
    if (exact) return { rule: exact, location: exact.target.render(request, [], "") };
    const prefix = this.#byPath.prefix.size > 0 && this.#findPrefix(path);
    if (prefix && !hasArrived(prefix, path)) {
      return { rule: prefix, location: prefix.target.render(request, [], asSent(request, prefix.path.length)) };
    }
    for (const rule of this.#patterns) {
      const captures = rule.pattern?.exec(path);
      if (captures) return { rule, location: rule.target.render(request, captures, "") };
    }
  }

  #findPrefix(path: string): Rule | undefined {
    for (let end = Math.min(path.length, this.#longestPrefix); end >= 0; end--) {
      const rule = (end === path.length || path[end] === "/") && this.#byPath.prefix.get(path.slice(0, end));
      if (rule) return rule;
    }
  }
}
