import { flag } from "../../config/values.ts";
import type { Exchange } from "../exchange.ts";
import { ANY_BLOCK, defineModule, one } from "../module.ts";

export const redirects = defineModule({
  name: "redirects",
  directives: {
    absolute_redirect: { contexts: ANY_BLOCK, args: one(flag), default: "on" },
    server_name_in_redirect: { contexts: ANY_BLOCK, args: one(flag), default: "off" },
    port_in_redirect: { contexts: ANY_BLOCK, args: one(flag), default: "on" },
  },
});

/** The Location header for one of the server's own redirects. */
export function absoluteRedirect(exchange: Exchange, target: string): string {
  const settings = exchange.location.scope.settings(redirects);
  if (target[0] !== "/" || !settings.absolute_redirect) return target;
  const { scheme, localAddress, localPort } = exchange.peer;
  const address = localPort > 0 && localAddress.includes(":") ? `[${localAddress}]` : localAddress;
  const host = settings.server_name_in_redirect ? exchange.server.name : exchange.request.host || address;
  const showsPort = settings.port_in_redirect && localPort > 0 && localPort !== (scheme === "https" ? 443 : 80);
  return `${scheme}://${host}${showsPort ? `:${localPort}` : ""}${target}`;
}
