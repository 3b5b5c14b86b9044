/** The three forms of `*_cache_purge`: two from the ngx_cache_purge module, and that of nginx Plus. */
import { type AddressRange, addressRange, EVERYONE } from "../../config/addresses.ts";
import { InvalidValue } from "../../config/tree.ts";
import { invalid } from "../../config/values.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Place } from "../../pipeline/module.ts";
import type { Scope } from "../../pipeline/scope.ts";
import { isTruthy, type Template, template } from "../../pipeline/template.ts";
import { zoneReferencesOf } from "../cache/zone.ts";
import { familyOf } from "../passing/family.ts";

/** `ZONE KEY`: every request to the location is a purge. */
export interface LocationRule {
  form: "location";
  scope: Scope;
  zone: Template;
  key: Template;
}

/** A request for a page's own address is a purge if its method, or a condition, says so. */
export interface InPlaceRule {
  form: "method" | "condition";
  applies(exchange: Exchange): boolean;
  clients: readonly AddressRange[];
  purgesAll: boolean;
}

function readLocationRule([zoneName, key]: string[], place: Place): LocationRule {
  const { scope, load, directive } = place;
  if (scope.context !== "location" || familyOf(scope)) {
    throw new InvalidValue(
      `"${directive.name}" with a zone and a key needs a location of its own, without a "*_pass"; ` +
        'here, write it as "PURGE from ADDRESS"',
    );
  }
  const zone = template(zoneName, place);
  if (zone.isConstant) load.shared(zoneReferencesOf).set(directive, zoneName);
  return { form: "location", scope, zone, key: template(key, place) };
}

function readMethodRule([word, ...options]: string[], { load, directive }: Place): InPlaceRule {
  const method = word === "on" ? "PURGE" : word;
  if (!/^[A-Z_-]+$/.test(method)) invalid(word, '"on", "off", a method in capitals, or a zone and a key');
  const purgesAll = options[0] === "purge_all";
  const [from, ...addresses] = options.slice(purgesAll ? 1 : 0);
  if (from !== undefined && (from !== "from" || addresses.length === 0)) invalid(from, '"from" and then addresses');
  const clients = (from ? addresses : ["all"])
    .map((address) => address === "all" ? EVERYONE : addressRange(address, (cause) => load.warn(directive, cause)));
  return { form: "method", applies: (exchange) => exchange.method === method, clients, purgesAll };
}

function readConditionRule(args: string[], place: Place): InPlaceRule {
  const conditions = args.map((arg) =>
    // Any other word would always be true, and let everyone purge.
    /\$|^[01]$/.test(arg) ? template(arg, place) : invalid(arg, "a variable, since the first argument is one")
  );
  const applies = (exchange: Exchange): boolean => conditions.some(({ render }) => isTruthy(render(exchange)));
  return { form: "condition", applies, clients: [EVERYONE], purgesAll: false };
}

/** Undefined for "off". */
export function readRule(args: string[], place: Place): LocationRule | InPlaceRule | undefined {
  const [first, second] = args;
  if (first === "off" && args.length === 1) return undefined;
  const isCondition = /\$|^[01]$/.test(first);
  // Two variables are a zone and a key only where there is nothing else that the location could do.
  const mayBeZone = !isCondition || (place.scope.context === "location" && !familyOf(place.scope));
  if (args.length === 2 && mayBeZone && second !== "purge_all" && second !== "from") {
    return readLocationRule(args, place);
  }
  return isCondition ? readConditionRule(args, place) : readMethodRule(args, place);
}
