import type { ManagedCertificate } from "../../certificates/managed.ts";
import { sleep } from "../../common/async.ts";
import { fromByteString } from "../../common/bytes.ts";
import { Reply } from "../../http/reply.ts";
import type { KeyPair } from "../../http/tls/key_pair.ts";
import { paths } from "../../pipeline/core/paths.ts";
import { serversOf } from "../../pipeline/core/servers.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Load } from "../../pipeline/load.ts";
import { defineModule, type Handler, type Module } from "../../pipeline/module.ts";
import type { Scope } from "../../pipeline/scope.ts";
import { ssl } from "../ssl/mod.ts";
import { type CertificateSupplier, supplyCertificate } from "../ssl/supply.ts";
import { type AutoHttpsSettings, DIRECTIVES } from "./directives.ts";
import { type AutoSite, Inventory } from "./inventory.ts";
import { redirectToHttps } from "./redirect.ts";
import { guardStore } from "./store_guard.ts";

const CHALLENGE_PATH = "/.well-known/acme-challenge/";
const LOCAL_WAIT = { tries: 200, pauseMs: 50 };

export function inventoryOf(load: Load): Inventory {
  return new Inventory(load, serversOf(load), (server) => server.settings(autoHttps));
}

/** The local CA takes a moment, so a handshake just after the first start waits for it. */
async function awaitLocal(certificate: ManagedCertificate, name: string): Promise<KeyPair | undefined> {
  for (let i = 0; i < LOCAL_WAIT.tries && !certificate.keyPairFor(name) && !certificate.failure; i++) {
    await sleep(LOCAL_WAIT.pauseMs);
  }
  return certificate.keyPairFor(name);
}

/** A name that is in none of the site's certificates gets the server's `ssl_certificate`, or else the first of them. */
function supplierFor({ certificates }: AutoSite, hasFiles: boolean): CertificateSupplier {
  const local = certificates.find(({ issuer }) => issuer.isLocal);
  return (name) => {
    // Clients send no name when they connect to an address.
    const isLocal = name === "" || name.endsWith(".localhost");
    const certificate = certificates.find(({ names }) => names.includes(name)) ?? (isLocal ? local : undefined) ??
      (hasFiles ? undefined : certificates[0]);
    return certificate?.keyPairFor(name) ?? (local && certificate === local ? awaitLocal(local, name) : undefined);
  };
}

function isChallenge({ uri, method, request: { host } }: Exchange, inventory: Inventory): boolean {
  return uri.startsWith(CHALLENGE_PATH) && (method === "GET" || method === "HEAD") && inventory.byPublicName.has(host);
}

async function answerChallenge({ uri, request: { host } }: Exchange, inventory: Inventory): Promise<Reply | undefined> {
  for (const certificate of inventory.byPublicName.get(host) ?? []) {
    const answer = await certificate.answerTo(host, uri.slice(CHALLENGE_PATH.length));
    if (answer === undefined) continue;
    const reply = new Reply(200, fromByteString(answer));
    // No filter rewrites this type unless it is told to rewrite all.
    reply.type = "application/octet-stream";
    return reply;
  }
}

function onArrival(settings: AutoHttpsSettings, server: Scope): Handler | undefined {
  const inventory = server.load.shared(inventoryOf);
  const site = inventory.sites.get(server);
  if (site) supplyCertificate(server, supplierFor(site, server.settings(ssl).certificates !== undefined));
  const redirect = site && settings.bext_https_redirect ? redirectToHttps(server, site.names) : undefined;
  if (inventory.byPublicName.size === 0) return redirect;
  // Every server answers challenges, since a site's port 80 is often in another block, or left to the default server.
  return (exchange) =>
    isChallenge(exchange, inventory)
      ? answerChallenge(exchange, inventory).then((reply) => reply ?? redirect?.(exchange))
      : redirect?.(exchange);
}

/** Gets and renews a server's certificates, and redirects its plain HTTP. */
export const autoHttps: Module<typeof DIRECTIVES> = defineModule({
  name: "automatic HTTPS",
  directives: DIRECTIVES,
  arrival: onArrival,
  content(_, scope) {
    const { store } = scope.load.shared(inventoryOf);
    return store !== undefined && guardStore(store, scope.settings(paths).root);
  },
});
