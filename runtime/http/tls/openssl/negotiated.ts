/** Reads what a handshake has settled. */
import { Buffer } from "node:buffer";
import { toByteString, view } from "../../../common/bytes.ts";
import type { Negotiated, PeerCertificate } from "../session.ts";
import { bytesAt, openssl, type Pointer, printed, textAt } from "./library.ts";

const CONTROL = { offeredCurves: 90, offeredCiphers: 110, curve: 134 };
const RFC_2253 = 0x1110317n;
const UNKNOWN_CURVE = 0x1000000;
/** Self-signed, self-signed in the chain, no local issuer, no way to check the signature, and untrusted. */
const UNKNOWN_ISSUER = new Set([18, 19, 20, 21, 27]);

/** Where the library puts a result that has two parts. */
const address = new BigUint64Array(1);
const size = new Uint32Array(1);

function legacyName(name: Deno.PointerValue): string {
  const pointer = openssl().X509_NAME_oneline(name, null, 0);
  const text = textAt(pointer);
  openssl().CRYPTO_free(pointer, null, 0);
  return text;
}

function peerCertificateOf(ssl: Pointer): PeerCertificate | undefined {
  const lib = openssl();
  const certificate = lib.SSL_get0_peer_certificate(ssl);
  if (!certificate) return undefined;
  const code = lib.SSL_get_verify_result(ssl);
  const text = textAt(lib.X509_verify_cert_error_string(BigInt(code)));
  const [subject, issuer] = [lib.X509_get_subject_name(certificate), lib.X509_get_issuer_name(certificate)];
  return {
    problem: code === 0 ? undefined : { code, text, isUnknownIssuer: UNKNOWN_ISSUER.has(code) },
    pem: printed((out) => lib.PEM_write_bio_X509(out, certificate)),
    subject: printed((out) => lib.X509_NAME_print_ex(out, subject, 0, RFC_2253)),
    issuer: printed((out) => lib.X509_NAME_print_ex(out, issuer, 0, RFC_2253)),
    legacySubject: legacyName(subject),
    legacyIssuer: legacyName(issuer),
    serial: printed((out) => lib.i2a_ASN1_INTEGER(out, lib.X509_get_serialNumber(certificate))),
    validFrom: printed((out) => lib.ASN1_TIME_print(out, lib.X509_get0_notBefore(certificate))),
    validTo: printed((out) => lib.ASN1_TIME_print(out, lib.X509_get0_notAfter(certificate))),
  };
}

function hex(number: number): string {
  return `0x${(number & 0xffff).toString(16).padStart(4, "0")}`;
}

function curveName(id: number): string {
  return id & UNKNOWN_CURVE ? hex(id) : textAt(openssl().OBJ_nid2sn(id));
}

export function offeredCurves(ssl: Pointer): string {
  const ids = new Int32Array(openssl().SSL_ctrl(ssl, CONTROL.offeredCurves, 0n, null));
  if (ids.length > 0) openssl().SSL_ctrl(ssl, CONTROL.offeredCurves, 0n, ids);
  return Array.from(ids, curveName).join(":");
}

export function offeredCiphers(ssl: Pointer): string {
  const lib = openssl();
  const length = lib.SSL_ctrl(ssl, CONTROL.offeredCiphers, 0n, address);
  const ids = bytesAt(length > 0 ? Deno.UnsafePointer.create(address[0]) : null, length);
  return Array.from({ length: ids.length >> 1 }, (_, index) => {
    const id = view(ids, 2 * index, 2 * index + 2);
    const cipher = lib.SSL_CIPHER_find(ssl, id);
    return cipher ? textAt(lib.SSL_CIPHER_get_name(cipher)) : hex(id[0] << 8 | id[1]);
  }).join(":");
}

export function negotiatedIn(ssl: Pointer): Negotiated {
  const lib = openssl();
  lib.SSL_get0_alpn_selected(ssl, address, size);
  const alpn = toByteString(bytesAt(Deno.UnsafePointer.create(address[0]), size[0]));
  const sessionId = bytesAt(lib.SSL_SESSION_get_id(lib.SSL_get_session(ssl), size), size[0]);
  const curve = lib.SSL_ctrl(ssl, CONTROL.curve, 0n, null);
  return {
    protocol: textAt(lib.SSL_get_version(ssl)),
    cipher: textAt(lib.SSL_CIPHER_get_name(lib.SSL_get_current_cipher(ssl))),
    alpn,
    isResumed: lib.SSL_session_reused(ssl) === 1,
    curve: curve === 0 ? "" : curveName(curve),
    sessionId: Buffer.from(sessionId).toString("hex"),
    certificate: peerCertificateOf(ssl),
  };
}
