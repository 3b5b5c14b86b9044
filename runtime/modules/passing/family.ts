import type { Scope } from "../../pipeline/scope.ts";
import type { Family } from "../cache/policy.ts";

const FAMILIES: readonly Family[] = ["fastcgi", "proxy", "uwsgi", "scgi"];

/** The location that an `if` or a `limit_except` stands in for. Other blocks stand for themselves. */
export function locationOf(scope: Scope): Scope {
  const standsIn = scope.context === "location if" || scope.context === "limit_except";
  return standsIn && scope.parent ? scope.parent : scope;
}

/** The protocol of the `*_pass` that answers in a block, if one does. */
export function familyOf(scope: Scope): Family | undefined {
  const passOf = ({ directive }: Scope) => directive.block?.findLast(({ name }) => name.endsWith("_pass"));
  const pass = passOf(scope) ?? passOf(locationOf(scope));
  return pass && FAMILIES.find((family) => pass.name === `${family}_pass`);
}
