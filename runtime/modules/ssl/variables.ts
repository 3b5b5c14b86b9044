import { createHash } from "node:crypto";
import type { PeerCertificate, TlsSession } from "../../http/tls/session.ts";
import type { Getter } from "../../pipeline/module.ts";

const DAY = 86_400_000;

function ofSession(get: (session: TlsSession) => string | undefined): Getter {
  return ({ peer }) => peer.tls && get(peer.tls);
}

function ofClient(get: (certificate: PeerCertificate) => string): Getter {
  return ({ peer }) => peer.tls?.certificate && get(peer.tls.certificate);
}

function verdict({ certificate }: TlsSession): string {
  if (!certificate) return "NONE";
  return certificate.problem ? `FAILED:${certificate.problem.text}` : "SUCCESS";
}

export const VARIABLES: Record<string, Getter> = {
  ssl_protocol: ofSession(({ protocol }) => protocol),
  ssl_cipher: ofSession(({ cipher }) => cipher),
  ssl_ciphers: ofSession(({ offered }) => offered?.("ciphers")),
  ssl_curve: ofSession(({ curve }) => curve),
  ssl_curves: ofSession(({ offered }) => offered?.("curves")),
  ssl_alpn_protocol: ofSession(({ alpn }) => alpn || undefined),
  ssl_server_name: ofSession(({ serverName }) => serverName || undefined),
  ssl_session_id: ofSession(({ sessionId }) => sessionId || undefined),
  ssl_session_reused: ofSession(({ isResumed }) => isResumed ? "r" : "."),
  ssl_early_data: () => undefined,
  http3: () => "",
  ssl_client_verify: ofSession(verdict),
  ssl_client_raw_cert: ofClient(({ pem }) => pem),
  ssl_client_cert: ofClient(({ pem }) => pem.trimEnd().replaceAll("\n", "\n\t")),
  ssl_client_escaped_cert: ofClient(({ pem }) => encodeURIComponent(pem)),
  ssl_client_fingerprint: ofClient(({ pem }) =>
    createHash("sha1").update(pem.replace(/-----.*|\n/g, ""), "base64").digest("hex")
  ),
  ssl_client_s_dn: ofClient(({ subject }) => subject),
  ssl_client_i_dn: ofClient(({ issuer }) => issuer),
  ssl_client_s_dn_legacy: ofClient(({ legacySubject }) => legacySubject),
  ssl_client_i_dn_legacy: ofClient(({ legacyIssuer }) => legacyIssuer),
  ssl_client_serial: ofClient(({ serial }) => serial),
  ssl_client_v_start: ofClient(({ validFrom }) => validFrom),
  ssl_client_v_end: ofClient(({ validTo }) => validTo),
  ssl_client_v_remain: ofClient(({ validTo }) =>
    `${Math.max(0, Math.floor((Date.parse(validTo) - Date.now()) / DAY))}`
  ),
};
