import { bindingName } from "../../http/binding.ts";
import type { Address } from "../../pipeline/address.ts";
import { defineModule, type Module } from "../../pipeline/module.ts";
import type { Server } from "../../pipeline/phases.ts";
import type { Scope } from "../../pipeline/scope.ts";
import { SERVER_DIRECTIVES } from "./directives.ts";
import { TlsPort } from "./port.ts";
import { TlsSite } from "./site.ts";
import { VARIABLES } from "./variables.ts";

/** Every server on a TLS port. */
export function sitesByServer(): Map<Scope, TlsSite> {
  return new Map();
}

function secure(address: Address): TlsPort | undefined {
  const { scope } = address.defaultServer.location;
  if (!address.hasTlsListen && !scope.settings(ssl).ssl) return undefined;
  const sites = scope.load.shared(sitesByServer);
  const siteOf = ({ location: { scope } }: Server): TlsSite => {
    let site = sites.get(scope);
    if (!site) sites.set(scope, site = new TlsSite(scope, scope.settings(ssl)));
    return site;
  };
  const usual = siteOf(address.defaultServer);
  for (const server of address.servers) {
    const site = siteOf(server);
    const needsCertificate = !site.settings.ssl_reject_handshake &&
      (site === usual || usual.settings.ssl_reject_handshake);
    if (site.hasCertificate || !needsCertificate) continue;
    const cause = `no "ssl_certificate" is defined for this server, which speaks TLS on ${bindingName(address.listen)}`;
    scope.load.complain(
      site.scope.find("listen") ?? site.scope.directive,
      `${cause}; add one, or "ssl_reject_handshake on"`,
    );
  }
  return new TlsPort(address, siteOf);
}

/** HTTPS: certificates by name, and clients' certificates. */
export const ssl: Module<typeof SERVER_DIRECTIVES> = defineModule({
  name: "ssl",
  directives: SERVER_DIRECTIVES,
  variables: VARIABLES,
  secure,
});
