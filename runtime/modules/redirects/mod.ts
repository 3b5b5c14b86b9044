import { within } from "../../config/values.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { type Load, perSettings } from "../../pipeline/load.ts";
import { between, defineModule, type Filter, one, type Place } from "../../pipeline/module.ts";
import { readCanonicalHost } from "./canonical_host.ts";
import { readRule, type Rule, RuleTable } from "./rules.ts";

const CHALLENGE_PATH = "/.well-known/acme-challenge/";

interface StatusRule {
  statuses: number[];
  rule: Rule;
}

function readStatusRule([statuses, ...rest]: string[], place: Place): StatusRule {
  return { statuses: statuses.split(",").map(within(400, 599)), rule: readRule(rest, place, 302) };
}

/** A certificate authority must reach its challenge, whichever client it was ordered with. */
function mayRedirect({ request: { path, fault }, parent }: Exchange): boolean {
  return !parent && !fault && path[0] === "/" && !path.startsWith(CHALLENGE_PATH);
}

function follow(table: RuleTable | undefined, exchange: Exchange): number | undefined {
  const found = table?.find(exchange.request);
  if (!found?.location) return undefined;
  exchange.trace?.blame(found.rule.directive);
  return exchange.redirect(found.rule.status, found.location);
}

function tableOf(rules: readonly Rule[], load: Load): RuleTable {
  const table = new RuleTable();
  for (const rule of rules) {
    const line = table.add(rule)?.directive.line;
    if (line === undefined) continue;
    load.complain(rule.directive, `"${rule.path || "/"}" is redirected already, on line ${line}; keep one of them`);
  }
  return table;
}

const statusFilter = perSettings((rules: StatusRule[]): Filter => {
  const tables = new Map<number, RuleTable>();
  for (const { statuses, rule } of rules) {
    for (const status of statuses) {
      const table = tables.get(status) ?? new RuleTable();
      tables.set(status, table);
      table.add(rule);
    }
  }
  return ({ status }, exchange) =>
    status >= 400 && mayRedirect(exchange) ? follow(tables.get(status), exchange) : undefined;
});

/** Redirects by the path that the client asked for, by its host, or by the status that it would have got. */
export const redirectRules = defineModule({
  name: "redirect rules",
  directives: {
    bext_redirect: {
      contexts: ["server", "location"],
      args: between(2, 4, (args, place) => readRule(args, place, 301)),
      collect: "rules",
      inherit: "never",
    },
    bext_redirect_on: { contexts: ["server", "location"], args: between(3, 5, readStatusRule), collect: "onStatus" },
    bext_canonical_host: { contexts: ["server"], args: one(readCanonicalHost), inherit: "never" },
  },
  rewrite: ({ rules, bext_canonical_host: toCanonical }, { load }) => {
    if (!rules && !toCanonical) return;
    const table = rules && tableOf(rules, load);
    return (exchange) => {
      if (exchange.isInternal || !mayRedirect(exchange)) return;
      return toCanonical?.(exchange) ?? follow(table, exchange);
    };
  },
  filter: ({ onStatus }) => onStatus && statusFilter(onStatus),
});
