import { flag } from "../../config/values.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { ANY_BLOCK, between, block, type Context, defineModule, one } from "../../pipeline/module.ts";
import type { Place, Syntax } from "../../pipeline/module.ts";
import { buildLocation } from "../../pipeline/phases.ts";
import { variableName } from "../../pipeline/template.ts";
import { noteRewritten, scriptValue } from "./captures.ts";
import { readCondition } from "./condition.ts";
import { readReturn } from "./return.ts";
import { readRule } from "./rule.ts";
import { type Step, type StepBuilder, STOP } from "./step.ts";

const CONTEXTS: readonly Context[] = ["server", "location", "server if", "location if"];
const STEP = { contexts: CONTEXTS, collect: "script", inherit: "never" } as const;

function sequence(builders: readonly StepBuilder[], isLogged = false): Step {
  const steps = builders.map((build) => build(isLogged));
  return (exchange: Exchange) => {
    for (const step of steps) {
      const result = step(exchange);
      if (result !== undefined) return result;
    }
  };
}

/** Lets `bext explain` show what a directive did. */
function traced(read: Syntax<StepBuilder>["read"]): Syntax<StepBuilder>["read"] {
  return (args, place) => {
    const build = read(args, place);
    return (isLogged) => place.load.traced(build(isLogged), place.directive);
  };
}

function leaveScript(exchange: Exchange): typeof STOP {
  exchange.uriLeftLocation ||= exchange.uriChanged;
  exchange.uriChanged = false;
  return STOP;
}

function readSet([name, source]: string[], place: Place): StepBuilder {
  const assign = place.load.variables.declare(variableName(name));
  const value = scriptValue(source, place);
  return () => (exchange) => void assign(exchange, value(exchange));
}

function readIf(args: string[], place: Place): StepBuilder {
  const condition = readCondition(args, place);
  const isInLocation = place.scope.context === "location";
  const scope = place.load.readBlock(place, isInLocation ? "location if" : "server if");
  return (isLogged) => {
    const holds = place.load.traced((exchange: Exchange) => condition(exchange, isLogged), place.directive);
    // As in nginx, the `rewrite_log` of the block where a script starts holds for all of it.
    const inner = sequence(scope.settings(rewrite).script ?? [], isLogged);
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
    rewrite: { ...STEP, args: between(2, 3, traced(readRule)) },
    return: { ...STEP, args: between(1, 2, traced(readReturn)) },
    set: { ...STEP, args: between(2, 2, traced(readSet)) },
    if: { ...STEP, contexts: ["server", "location"], args: block(1, Infinity, readIf) },
    break: { ...STEP, args: between(0, 0, traced(() => () => leaveScript)) },
    rewrite_log: {
      contexts: [...ANY_BLOCK, ...CONTEXTS.slice(2)],
      args: one(flag),
    },
    uninitialized_variable_warn: {
      contexts: [...ANY_BLOCK, ...CONTEXTS.slice(2)],
      args: one(flag),
      noEffect: "An unset variable is empty, without a warning.",
    },
  },
  rewrite: ({ script, rewrite_log }) => {
    const run = script && sequence(script, rewrite_log);
    return run && ((exchange) => {
      noteRewritten(exchange, false);
      const result = run(exchange);
      return result === STOP ? undefined : result;
    });
  },
});
