import { type AddressRange, addressRange, clientNumber, EVERYONE, UNIX_CLIENTS } from "../config/addresses.ts";
import type { Directive } from "../config/tree.ts";
import { FORBIDDEN_BY_RULE, satisfy } from "../pipeline/core/satisfy.ts";
import { perSettings } from "../pipeline/load.ts";
import { ANY_BLOCK_OR_LIMIT, defineModule, one, type Syntax } from "../pipeline/module.ts";
import { RangeTable } from "../pipeline/range_table.ts";

interface Rule {
  allows: boolean;
  range: AddressRange;
  directive: Directive;
}

function rule(allows: boolean): Syntax<Rule> {
  return one((value, { load, directive }) => {
    if (value === "all") return { allows, directive, range: EVERYONE };
    if (value === "unix:") return { allows, directive, range: UNIX_CLIENTS };
    return { allows, directive, range: addressRange(value, (cause) => load.warn(directive, cause)) };
  });
}

/** Gives the number of the first rule that covers an address. */
const tableOf = perSettings((rules: Rule[]) =>
  new RangeTable<number>(rules.map(({ range }, index) => ({ ...range, value: index })), Math.min)
);

/** Lets clients in or keeps them out by address. The first matching rule decides. */
export const access = defineModule({
  name: "access",
  directives: {
    allow: { contexts: ANY_BLOCK_OR_LIMIT, args: rule(true), collect: "rules" },
    deny: { contexts: ANY_BLOCK_OR_LIMIT, args: rule(false), collect: "rules" },
  },
  access: ({ rules }, scope) => {
    if (!rules) return;
    const table = tableOf(rules);
    const isFinal = scope.settings(satisfy).satisfy === "all";
    return (exchange) => {
      const index = table.find(clientNumber(exchange.clientAddress));
      if (index === undefined) return;
      exchange.trace?.blame(rules[index].directive);
      if (rules[index].allows) return "allow";
      return isFinal ? exchange.fail(403, FORBIDDEN_BY_RULE) : 403;
    };
  },
});
