/** What a handshake has settled. Names and strings are OpenSSL's, as nginx's variables show them. */
import type { Stream } from "../../common/socket.ts";

export const PROTOCOLS = ["SSLv2", "SSLv3", "TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"] as const;
export type Protocol = typeof PROTOCOLS[number];

/** The certificate that the other side has shown, and proved to own. */
export interface PeerCertificate {
  /** Why it is not trusted, or undefined if it is. */
  problem?: { code: number; text: string; isUnknownIssuer: boolean };
  pem: string;
  /** As RFC 2253 writes them, and in the older form with slashes. */
  subject: string;
  issuer: string;
  legacySubject: string;
  legacyIssuer: string;
  serial: string;
  validFrom: string;
  validTo: string;
}

export interface Negotiated {
  protocol: string;
  cipher: string;
  alpn: string;
  isResumed: boolean;
  curve?: string;
  sessionId?: string;
  certificate?: PeerCertificate;
  /** What the client offered. Known only while the connection is open. */
  offered?(what: "ciphers" | "curves"): string | undefined;
}

/** A client's connection. */
export interface TlsSession extends Negotiated {
  /** As the client sent it, or empty. */
  serverName: string;
  /** Stands for the rules by which its certificate was judged, if one was asked for. */
  trust?: string;
}

export interface Secured {
  stream: Stream;
  negotiated: Negotiated;
}
