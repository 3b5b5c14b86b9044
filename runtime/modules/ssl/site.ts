import type { TlsPolicy } from "../../http/tls/context.ts";
import { KeyPair } from "../../http/tls/key_pair.ts";
import type { Protocol } from "../../http/tls/session.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Load } from "../../pipeline/load.ts";
import type { Scope } from "../../pipeline/scope.ts";
import { contextFor, type SharedContext, verificationOf } from "./contexts.ts";
import type { ServerSettings } from "./directives.ts";
import { pemOf } from "./files.ts";
import { isFixed, type KeyPairSource, keyPairSource } from "./key_pairs.ts";
import { type CertificateSupplier, supplierOf } from "./supply.ts";
import { type TicketKeys, ticketKeysOf } from "./ticket_keys.ts";

function policyOf(load: Load, settings: ServerSettings): TlsPolicy {
  const verifies = settings.ssl_verify_client !== "off";
  return {
    role: "server",
    ciphers: settings.ssl_ciphers,
    commands: settings.commands ?? [],
    verification: verifies ? verificationOf(load, settings, settings.ssl_client_certificate) : undefined,
    prefersServerCiphers: settings.ssl_prefer_server_ciphers,
    curves: settings.ssl_ecdh_curve === "auto" ? undefined : settings.ssl_ecdh_curve,
    dhParameters: pemOf(load, settings.ssl_dhparam, "DH PARAMETERS"),
    cacheSize: settings.ssl_session_cache,
    usesTickets: settings.ssl_session_tickets,
    sessionSeconds: Math.ceil(settings.ssl_session_timeout / 1000),
  };
}

function noExchange(): never {
  throw new Error("a certificate without variables needs no request");
}

/** The TLS settings of a server that listens on a TLS port, compiled. */
export class TlsSite {
  readonly protocols: readonly Protocol[];
  readonly shared: SharedContext;
  readonly ticketKeys: TicketKeys;
  /** Whether it names or is supplied a certificate. */
  readonly hasCertificate: boolean;
  readonly #sources: KeyPairSource[] = [];
  readonly #fixedSources = new Map<string, KeyPairSource>();
  readonly #supplier: CertificateSupplier | undefined;

  constructor(readonly scope: Scope, readonly settings: ServerSettings) {
    const { load } = scope;
    const { certificates = [], keys = [] } = settings;
    this.protocols = settings.protocols.flat();
    this.shared = contextFor(load, policyOf(load, settings), scope.directive);
    this.ticketKeys = ticketKeysOf(load, settings.ticketKeys?.[0]);
    this.#supplier = supplierOf(scope);
    this.hasCertificate = certificates.length > 0 || this.#supplier !== undefined;
    for (const [index, file] of certificates.entries()) {
      const key = keys.at(index);
      const source = key && keyPairSource(load, [file, key], settings.ssl_password_file, this.shared);
      if (source) this.#sources.push(source);
      if (source && isFixed(file) && isFixed(key)) this.#fixedSources.set(file.name, source);
      if (!key) load.complain(file.position, `no "ssl_certificate_key" is defined for certificate "${file.name}"`);
    }
    const { ssl_verify_client: mode, ssl_client_certificate: named, ssl_trusted_certificate: trusted } = settings;
    if (this.hasCertificate && (mode === "on" || mode === "optional") && !named && !trusted) {
      const position = scope.find("ssl_verify_client") ?? scope.directive;
      load.complain(position, 'no "ssl_client_certificate" for "ssl_verify_client"; name the authorities to trust');
    }
  }

  /** Those whose files the configuration names outright, as they are now. */
  *keyPairsByFile(): Iterable<[file: string, pair: KeyPair]> {
    for (const [file, source] of this.#fixedSources) {
      const pair = source(noExchange);
      if (pair instanceof KeyPair) yield [file, pair];
    }
  }

  /** Rejects with the cause if there is none. */
  async keyPairs(host: string, exchange: () => Exchange): Promise<KeyPair[]> {
    const supplied = await this.#supplier?.(host);
    if (supplied) return [supplied];
    const pairs = (await Promise.all(this.#sources.map((source) => source(exchange)))).filter((pair) => !!pair);
    if (pairs.length === 0) throw new Error(`there is no certificate for "${host}"`);
    return pairs;
  }
}
