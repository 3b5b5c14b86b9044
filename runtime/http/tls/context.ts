/** What bext needs from a TLS library. Certificates, keys and lists are PEM text. */
import type { Stream } from "../../common/socket.ts";
import type { KeyPair } from "./key_pair.ts";
import type { Protocol, Secured } from "./session.ts";

export interface Verification {
  /** Trusted, and named to clients. */
  authorities: string;
  /** Trusted only. */
  trusted: string;
  /** If there are any, each issuer in a chain needs one. */
  revocationLists: string;
  depth: number;
}

/** Plain data. Servers with equal policies share a context, however many certificates they have. */
export interface TlsPolicy {
  role: "server" | "client";
  ciphers: string;
  /** Each as the library's configuration file has it: a name and a value. */
  commands: readonly (readonly string[])[];
  verification?: Verification;
  prefersServerCiphers?: boolean;
  curves?: string;
  dhParameters?: string;
  /** How many sessions are remembered. */
  cacheSize: number;
  usesTickets?: boolean;
  sessionSeconds?: number;
}

export interface HandshakeOptions {
  protocols: readonly Protocol[];
  /** At most one for each kind of key. */
  keyPairs: readonly KeyPair[];
}

export interface AcceptOptions extends HandshakeOptions {
  /** In order of preference. */
  alpn: readonly string[];
  /** Eighty secret bytes that seal session tickets. Without them the context has its own. */
  ticketKeys?: Uint8Array;
}

export interface ConnectOptions extends HandshakeOptions {
  /** What the server's certificate must be for, if the policy verifies it. */
  name: string;
  sendsName: boolean;
  /** Connections with the same key may resume each other's sessions. */
  sessionKey?: string;
}

/** A failed handshake rejects with an Error that says why, and leaves the stream for the caller to close. */
export interface TlsContext {
  /** Throws if the policy cannot use the pair, as when its key is too weak. */
  check(keyPair: KeyPair): void;
  /** A client whose certificate is not trusted gets through, and its `problem` says so. */
  accept(stream: Stream, options: AcceptOptions): Promise<Secured>;
  connect(stream: Stream, options: ConnectOptions): Promise<Secured>;
}
