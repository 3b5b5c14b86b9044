import { flag } from "../../config/values.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { ANY_BLOCK, between, block, type Context, defineModule, one, type Place } from "../../pipeline/module.ts";
import { buildLocation } from "../../pipeline/phases.ts";
import { template, variableName } from "../../pipeline/template.ts";
import { readCondition } from "./condition.ts";
import { readReturn } from "./return.ts";
import { readRule } from "./rule.ts";
import { type Step, type StepBuilder, STOP } from "./step.ts";

const CONTEXTS: readonly Context[] = ["server", "location", "server if", "location if"];
const STEP = { contexts: CONTEXTS, collect: "script", inherit: "never" } as const;

function sequence(builders: readonly StepBuilder[]): Step {
  const steps = builders.map((build) => build());
  return (exchange: Exchange) => {
    for (const step of steps) {
      const result = step(exchange);
      if (result !== undefined) return result;
    }
  };
}

function readSet([name, source]: string[], place: Place): StepBuilder {
  const assign = place.load.variables.declare(variableName(name));
  const value = template(source, place);
  return () => (exchange) => void assign(exchange, value.render(exchange));
}

function readIf(args: string[], place: Place): StepBuilder {
  const holds = readCondition(args, place);
  const isInLocation = place.scope.context === "location";
  const scope = place.load.readBlock(place, isInLocation ? "location if" : "server if");
  return () => {
    const inner = sequence(scope.settings(rewrite).script ?? []);
    // As in nginx, the last `if` that holds lends the request its settings.
    const location = isInLocation ? buildLocation(scope) : undefined;
    return (exchange) => {
      if (!holds(exchange)) return;
      if (location) exchange.enter(location, location.stepAfterRewrite);
      return inner(exchange);
    };
  };
}

/** A block's `rewrite`, `return`, `set`, `if` and `break` run in the order written, as a small script. */
export const rewrite = defineModule({
  name: "rewrite",
  directives: {
    rewrite: { ...STEP, args: between(2, 3, readRule) },
    return: { ...STEP, args: between(1, 2, readReturn) },
    set: { ...STEP, args: between(2, 2, readSet) },
    if: { ...STEP, contexts: ["server", "location"], args: block(1, Infinity, readIf) },
    break: {
      ...STEP,
      args: between(0, 0, (): StepBuilder => () => (exchange) => {
        exchange.uriLeftLocation ||= exchange.uriChanged;
        exchange.uriChanged = false;
        return STOP;
      }),
    },
    rewrite_log: {
      contexts: [...ANY_BLOCK, ...CONTEXTS.slice(2)],
      args: one(flag),
      noEffect: "Rewrites are not logged.",
    },
    uninitialized_variable_warn: {
      contexts: [...ANY_BLOCK, ...CONTEXTS.slice(2)],
      args: one(flag),
      noEffect: "An unset variable is empty, without a warning.",
    },
  },
  rewrite: ({ script }) => {
    const run = script && sequence(script);
    return run && ((exchange) => {
      const result = run(exchange);
      return result === STOP ? undefined : result;
    });
  },
});
