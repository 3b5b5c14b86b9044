/** The `from to` pairs of `proxy_redirect`, `proxy_cookie_path` and `proxy_cookie_domain`. */
import { InvalidValue } from "../../config/tree.ts";
import { invalid } from "../../config/values.ts";
import type { Pattern } from "../../config/pcre.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Place } from "../../pipeline/module.ts";
import { type Template, template } from "../../pipeline/template.ts";

/** The new value, or undefined if the rule does not apply. */
export type Replacement = (value: string, exchange: Exchange) => string | undefined;

type Text = Pick<Template, "render">;

export function replacePrefix(from: Text, to: Text): Replacement {
  return (value, exchange) => {
    const prefix = from.render(exchange);
    return value.startsWith(prefix) ? to.render(exchange) + value.slice(prefix.length) : undefined;
  };
}

export function replaceMatch(pattern: Pattern, to: Text): Replacement {
  return (value, exchange) => exchange.match(pattern, value) ? to.render(exchange) : undefined;
}

export function readReplacement([from, to]: string[], place: Place): Replacement {
  if (from[0] !== "~") return replacePrefix(template(from, place), template(to, place));
  const caseless = from[1] === "*";
  return replaceMatch(place.load.pattern(from.slice(caseless ? 2 : 1), caseless), template(to, place));
}

/** Lets a directive also be `off`, which stands alone in its block and keeps inherited rules out. */
export function orOff<T>(read: (args: string[], place: Place) => T): (args: string[], place: Place) => T | undefined {
  return (args, place) => {
    if (args.length > 1) return read(args, place);
    if (args[0] !== "off") invalid(args[0], '"off", or a second argument');
    const { name } = place.directive;
    if (place.scope.directive.block?.some((other) => other.name === name && other !== place.directive)) {
      throw new InvalidValue(`"${name} off" contradicts another "${name}" in this block; keep one of them`);
    }
  };
}

export function firstReplacement(
  rules: readonly (Replacement | undefined)[] | undefined,
  value: string,
  exchange: Exchange,
): string | undefined {
  for (const rule of rules ?? []) {
    const replaced = rule?.(value, exchange);
    if (replaced !== undefined) return replaced;
  }
}
