/** Variables that are worked out on first use and then keep their value, also across internal redirects. */
import type { Exchange } from "./exchange.ts";
import type { Place } from "./module.ts";
import { variableName } from "./template.ts";

/** Declares `target`, such as `$name`. With `isVolatile`, it is worked out on every use. */
export function declareLazily(
  target: string,
  { load }: Place,
  compute: (exchange: Exchange) => string,
  isVolatile = false,
): void {
  let isEvaluating = false;
  const remember = load.variables.compute(variableName(target), (exchange) => {
    if (isEvaluating) return void exchange.log("error", `cycle while evaluating variable "${target}"`);
    isEvaluating = true;
    try {
      const value = compute(exchange);
      if (!isVolatile) remember(exchange, value);
      return value;
    } finally {
      isEvaluating = false;
    }
  });
}

/** The same for a module's own variable. While it is being worked out, it has no value. */
export function oncePerRequest<S>(
  compute: (exchange: Exchange, settings: S) => string | undefined,
): (exchange: Exchange, settings: S) => string | undefined {
  const memoOf = (): { isKnown?: true; value?: string } => ({});
  return (exchange, settings) => {
    const memo = exchange.main.note(memoOf);
    if (memo.isKnown) return memo.value;
    memo.isKnown = true;
    return memo.value = compute(exchange, settings);
  };
}
