import { createHash } from "node:crypto";
import { cString, fromByteString } from "../../../common/bytes.ts";
import { freeAfter, type NativeObject } from "../../../common/native_memory.ts";
import type { Stream } from "../../../common/socket.ts";
import type { AcceptOptions, ConnectOptions, HandshakeOptions, TlsContext, TlsPolicy } from "../context.ts";
import type { KeyPair } from "../key_pair.ts";
import type { PeerCertificate, Protocol, Secured } from "../session.ts";
import { alpnCallback, prefer } from "./alpn.ts";
import { configure } from "./configure.ts";
import { NativeKeyPair } from "./key_pair.ts";
import { openssl, owned, type Pointer, present } from "./library.ts";
import { negotiatedIn, offeredCiphers, offeredCurves } from "./negotiated.ts";
import { OpensslStream } from "./stream.ts";

const CONTROL = { serverName: 55, ticketKeys: 59 };
/** The options that turn a protocol off. */
const WITHOUT = new Map<Protocol, bigint>([
  ["SSLv3", 1n << 25n],
  ["TLSv1", 1n << 26n],
  ["TLSv1.1", 1n << 28n],
  ["TLSv1.2", 1n << 27n],
  ["TLSv1.3", 1n << 29n],
]);

function checkServer(ssl: Pointer, certificate: PeerCertificate | undefined, name: string): void {
  if (!certificate) throw new Error("upstream sent no SSL certificate");
  const { problem } = certificate;
  if (problem) throw new Error(`upstream SSL certificate verify error: (${problem.code}:${problem.text})`);
  const shown = openssl().SSL_get0_peer_certificate(ssl);
  // To the library, a leading dot asks for any name under the domain.
  const isMatch = /^[^.]/.test(name) &&
    openssl().X509_check_host(shown, fromByteString(name), BigInt(name.length), 0, null) === 1;
  if (!isMatch) throw new Error(`upstream SSL certificate does not match "${name}"`);
}

export class OpensslContext implements TlsContext {
  readonly #context = present(openssl().SSL_CTX_new(openssl().TLS_method()));
  readonly #digest: Uint8Array;
  /** Of connections to upstreams. The oldest comes first. */
  readonly #sessions = new Map<string, NativeObject>();
  #ticketKeys: Uint8Array | undefined;

  constructor(readonly policy: TlsPolicy) {
    freeAfter(this, [owned("context", this.#context)]);
    freeAfter(this, this.#sessions);
    configure(this.#context, policy);
    if (policy.role === "server") openssl().SSL_CTX_set_alpn_select_cb(this.#context, alpnCallback(), null);
    this.#digest = createHash("sha256").update(JSON.stringify(policy)).digest();
  }

  check(keyPair: KeyPair): void {
    this.#newConnection({ protocols: [], keyPairs: [keyPair] }).free();
  }

  async accept(transport: Stream, options: AcceptOptions): Promise<Secured> {
    const lib = openssl();
    if (options.ticketKeys && options.ticketKeys !== this.#ticketKeys) {
      const keys = this.#ticketKeys = options.ticketKeys;
      lib.SSL_CTX_ctrl(this.#context, CONTROL.ticketKeys, BigInt(keys.length), keys);
    }
    const connection = this.#newConnection(options);
    const ssl = connection.pointer;
    // A session is resumed only with the certificate and the rules that it began with.
    const origin = options.keyPairs[0].digest.map((byte, index) => byte ^ this.#digest[index]);
    lib.SSL_set_session_id_context(ssl, origin, origin.length);
    lib.SSL_set_accept_state(ssl);
    const stream = new OpensslStream(connection, transport);
    try {
      await stream.handshake(() => prefer(options.alpn));
    } catch (error) {
      stream.free();
      throw error;
    }
    const offered = (what: string): string | undefined =>
      stream.ssl && (what === "ciphers" ? offeredCiphers : offeredCurves)(stream.ssl);
    return { stream, negotiated: { ...negotiatedIn(ssl), offered } };
  }

  async connect(transport: Stream, options: ConnectOptions): Promise<Secured> {
    const lib = openssl();
    const { name, sessionKey } = options;
    const connection = this.#newConnection(options);
    const ssl = connection.pointer;
    if (options.sendsName) lib.SSL_ctrl(ssl, CONTROL.serverName, 0n, cString(name));
    if (sessionKey) lib.SSL_set_session(ssl, this.#sessions.get(sessionKey)?.pointer ?? null);
    lib.SSL_set_connect_state(ssl);
    const stream = new OpensslStream(connection, transport);
    try {
      await stream.handshake();
      const negotiated = negotiatedIn(ssl);
      if (this.policy.verification) checkServer(ssl, negotiated.certificate, name);
      // In TLS 1.3 what resumes a session comes only after the handshake.
      if (sessionKey) stream.beforeFree = () => this.#remember(sessionKey, lib.SSL_get_session(ssl));
      return { stream, negotiated };
    } catch (error) {
      if (sessionKey) this.#forget(sessionKey);
      stream.free();
      throw error;
    }
  }

  #newConnection({ protocols, keyPairs }: HandshakeOptions): NativeObject {
    const connection = owned("connection", openssl().SSL_new(this.#context));
    const ssl = connection.pointer;
    try {
      openssl().ERR_clear_error();
      for (const [protocol, option] of WITHOUT) {
        if (!protocols.includes(protocol)) openssl().SSL_set_options(ssl, option);
      }
      for (const { opened } of keyPairs) if (opened instanceof NativeKeyPair) opened.useIn(ssl);
      return connection;
    } catch (error) {
      connection.free();
      throw error;
    }
  }

  #remember(key: string, session: Deno.PointerValue): void {
    const copy = session && openssl().SSL_SESSION_is_resumable(session) === 1 && openssl().SSL_SESSION_dup(session);
    if (!copy) return;
    this.#forget(key);
    const [oldest] = this.#sessions.keys();
    if (this.#sessions.size >= this.policy.cacheSize) this.#forget(oldest);
    this.#sessions.set(key, owned("session", copy));
  }

  #forget(key: string): void {
    this.#sessions.get(key)?.free();
    this.#sessions.delete(key);
  }
}
