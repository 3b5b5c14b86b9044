import { validityOf } from "../../certificates/stored_pair.ts";
import { decodeUtf8 } from "../../common/bytes.ts";
import type { KeyPair } from "../../http/tls/key_pair.ts";
import type { CertificateExpiry } from "../../metrics/snapshot.ts";
import type { Scope } from "../../pipeline/scope.ts";
import { inventoryOf } from "../acme/mod.ts";
import { sitesByServer } from "../ssl/mod.ts";

const expiries = new WeakMap<KeyPair, number>();

function expiryOf(pair: KeyPair): number {
  const expiry = expiries.get(pair) ?? validityOf(pair.certificate).to;
  expiries.set(pair, expiry);
  return expiry;
}

/** Of the certificates that these servers present now, which may be newer than the configuration. */
export function certificatesOf(site: string, servers: readonly Scope[]): CertificateExpiry[] {
  const found = new Map<string, number>();
  const note = (name: string, expiry: number): unknown => found.set(name, Math.min(expiry, found.get(name) ?? expiry));
  for (const server of servers) {
    const { load } = server;
    for (const [file, pair] of load.shared(sitesByServer).get(server)?.keyPairsByFile() ?? []) {
      note(decodeUtf8(file), expiryOf(pair));
    }
    for (const { names, stored } of load.shared(inventoryOf).sites.get(server)?.certificates ?? []) {
      note(`auto:${names[0]}`, stored.recent()?.to ?? 0);
    }
  }
  return [...found].map(([certificate, expiresAt]) => ({ site, certificate, expiresAt }));
}
