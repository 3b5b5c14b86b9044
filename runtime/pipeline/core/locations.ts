import { InvalidValue } from "../../config/tree.ts";
import { invalid, oneOf } from "../../config/values.ts";
import type { Selector } from "../location_matcher.ts";
import { between, block, defineModule, type Place } from "../module.ts";
import type { Scope } from "../scope.ts";

export interface LocationBlock {
  selector: Selector;
  scope: Scope;
}

/** The selector of a location's own scope. */
export function selectorOf({ directive: { args }, load }: Pick<Scope, "directive" | "load">): Selector {
  // A modifier may touch the path, as in `location ~\.php$`.
  const [modifier, text] = args.length === 2 ? args : /^(=|\^~|~\*?|)([^]*)$/.exec(args[0])?.slice(1) ?? [];
  if (modifier === "=") return { kind: "exact", text };
  if (modifier === "^~") return { kind: "prefix without regex", text };
  if (modifier === "~" || modifier === "~*") {
    return { kind: "regex", text, pattern: load.pattern(text, modifier === "~*") };
  }
  if (modifier !== "") invalid(modifier, 'the modifier "=", "^~", "~" or "~*"');
  return { kind: text[0] === "@" ? "named" : "prefix", text };
}

function checkNesting(inner: Selector, outer: Selector): void {
  if (outer.kind === "exact" || outer.kind === "named") {
    throw new InvalidValue(`location "${inner.text}" cannot be inside the ${outer.kind} location "${outer.text}"`);
  }
  if (inner.kind === "named") throw new InvalidValue(`move the named location "${inner.text}" up into its server`);
  if (inner.kind !== "regex" && !inner.text.startsWith(outer.text)) {
    throw new InvalidValue(`location "${inner.text}" is outside location "${outer.text}"; move it out`);
  }
}

function readLocation(_: string[], place: Place): LocationBlock {
  const selector = selectorOf(place);
  if (place.scope.context === "location") checkNesting(selector, selectorOf(place.scope));
  return { selector, scope: place.load.readBlock(place, "location") };
}

const method = oneOf(
  "get",
  "head",
  "post",
  "put",
  "delete",
  "mkcol",
  "copy",
  "move",
  "options",
  "propfind",
  "proppatch",
  "lock",
  "unlock",
  "patch",
);

function readLimitExcept(args: string[], place: Place): { methods: Set<string>; scope: Scope } {
  const methods = new Set(args.map((arg) => method(arg).toUpperCase()));
  if (methods.has("GET")) methods.add("HEAD");
  return { methods, scope: place.load.readBlock(place, "limit_except") };
}

export const locations = defineModule({
  name: "locations",
  directives: {
    location: {
      contexts: ["server", "location"],
      args: block(1, 2, readLocation),
      collect: "locations",
      inherit: "never",
    },
    limit_except: { contexts: ["location"], args: block(1, Infinity, readLimitExcept), inherit: "never" },
    internal: { contexts: ["location"], args: between(0, 0, () => true) },
  },
});
