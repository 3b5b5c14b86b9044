/** `proxy_redirect`: rewrites the upstream's Location and Refresh headers. */
import { InvalidValue } from "../../config/tree.ts";
import { absoluteRedirect } from "../../pipeline/core/redirects.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Place } from "../../pipeline/module.ts";
import { firstReplacement, orOff, readReplacement, type Replacement, replacePrefix } from "./replacement.ts";
import { type ProxyPass, readProxyPass } from "./url.ts";

/** Undoes what `proxy_pass` does to a URI. */
export function defaultRedirect({ url, target, prefix }: ProxyPass): Replacement | undefined {
  if (!url) return;
  const [from, to] = url.uri ? [target.source, prefix] : [`${target.source}/`, "/"];
  return replacePrefix({ render: () => from }, { render: () => to });
}

export function readRedirect(args: string[], place: Place): Replacement | undefined {
  if (args.length > 1 || args[0] !== "default") return orOff(readReplacement)(args, place);
  const pass = place.scope.find("proxy_pass");
  if (pass?.args.length !== 1) throw new InvalidValue('"proxy_redirect default" needs a "proxy_pass" in its block');
  const rule = defaultRedirect(readProxyPass(pass.args[0], { ...place, directive: pass }));
  if (rule) return rule;
  throw new InvalidValue('"proxy_redirect default" cannot follow a "proxy_pass" with variables; give both URLs');
}

export function rewriteLocation(
  value: string,
  rules: readonly (Replacement | undefined)[],
  exchange: Exchange,
): string {
  const replaced = firstReplacement(rules, value, exchange);
  return replaced === undefined ? value : absoluteRedirect(exchange, replaced);
}

export function rewriteRefresh(value: string, rules: readonly (Replacement | undefined)[], exchange: Exchange): string {
  const [, delay, url] = /^(.*?url=)(.*)$/is.exec(value) ?? [];
  return delay ? delay + (firstReplacement(rules, url, exchange) ?? url) : value;
}
