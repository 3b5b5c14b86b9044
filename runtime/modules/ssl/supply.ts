/** Lets another module give a server its certificate. */
import type { MaybePromise } from "../../common/async.ts";
import type { KeyPair } from "../../http/tls/key_pair.ts";
import type { Scope } from "../../pipeline/scope.ts";

/** Asked at every handshake, with the lower-case name that the client sent, or "". Undefined leaves it to the files. */
export type CertificateSupplier = (serverName: string) => MaybePromise<KeyPair | undefined>;

const suppliers = new WeakMap<Scope, CertificateSupplier>();

/** Call it while the configuration loads. The server then needs no `ssl_certificate`. */
export function supplyCertificate(server: Scope, supplier: CertificateSupplier): void {
  suppliers.set(server, supplier);
}

export function supplierOf(server: Scope): CertificateSupplier | undefined {
  return suppliers.get(server);
}
