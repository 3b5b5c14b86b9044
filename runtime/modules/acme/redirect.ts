/** Sends plain HTTP to HTTPS. */
import { redirects } from "../../pipeline/core/redirects.ts";
import { listensOf, namesOf } from "../../pipeline/core/servers.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Handler } from "../../pipeline/module.ts";
import type { Scope } from "../../pipeline/scope.ts";
import { realIp, trustedProxiesOf } from "../real_ip.ts";
import { HTTPS_PORT } from "./directives.ts";
import { isHostName } from "./names.ts";

/** The client's Host is repeated only if it is one of the server's names, or lies under one of its domains. */
function hostChooser(server: Scope, certified: readonly string[]): (host: string) => string {
  const inUrlForm = certified.map((name) => name.includes(":") ? `[${name}]` : name.replace(/^\*\./, ""));
  const written = namesOf(server).flatMap(({ text, pattern }) => pattern || !text ? [] : text);
  const exact = new Set([...inUrlForm, ...written.filter((name) => /^(\w[\w.-]*|\[[\da-f:]+\])$/.test(name))]);
  const suffixes = written.filter((name) => /^\*?\./.test(name)).map((name) => name.replace("*", ""));
  return (host) =>
    exact.has(host) || (suffixes.some((suffix) => host.endsWith(suffix)) && isHostName(host)) ? host : inUrlForm[0];
}

function portSuffix(server: Scope): string {
  const ports = listensOf(server).filter(({ isTls, port }) => port > 0 && (isTls || port === HTTPS_PORT));
  const isUsual = ports.length === 0 || ports.some(({ port }) => port === HTTPS_PORT);
  return isUsual || !server.settings(redirects).port_in_redirect ? "" : `:${ports[0].port}`;
}

/** The last value is the nearest proxy's own. */
function claimsHttps({ request }: Exchange): boolean {
  return /(^|,)\s*https$/i.test(request.header("x-forwarded-proto") ?? "");
}

export function redirectToHttps(server: Scope, certified: readonly string[]): Handler {
  const chooseHost = hostChooser(server, certified);
  const port = portSuffix(server);
  const proxies = trustedProxiesOf(server.settings(realIp));
  const redirect = (exchange: Exchange): number =>
    exchange.redirect(308, `https://${chooseHost(exchange.request.host)}${port}${exchange.request.target}`);
  return (exchange) => {
    if (exchange.peer.scheme === "https") return undefined;
    if (!proxies || !claimsHttps(exchange)) return redirect(exchange);
    return proxies((trusted) => trusted.includes(exchange.peer.remoteAddress) ? undefined : redirect(exchange));
  };
}
