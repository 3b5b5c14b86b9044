/** The facts that `bext certs` and the admin API give about certificates. */
import { X509Certificate } from "node:crypto";
import type { ManagedCertificate } from "../certificates/managed.ts";
import { DAY } from "../certificates/schedule.ts";
import { openIssued, validityOf } from "../certificates/stored_pair.ts";
import { decodeUtf8 } from "../common/bytes.ts";
import { messageOf } from "../common/errors.ts";
import { plainText } from "../config/text_file.ts";
import { InvalidValue, type Position } from "../config/tree.ts";
import { pemBlocks } from "../http/tls/pem.ts";
import { inventoryOf } from "../modules/acme/mod.ts";
import { adminListenerOf } from "../modules/admin/mod.ts";
import { pathOf } from "../modules/ssl/files.ts";
import { isFixed } from "../modules/ssl/key_pairs.ts";
import { ssl } from "../modules/ssl/mod.ts";
import { listensOf, namesOf, serversOf } from "../pipeline/core/servers.ts";
import type { Host, Load } from "../pipeline/load.ts";
import type { Scope } from "../pipeline/scope.ts";

export const DEFAULT_DAYS = 14;

export interface CertificateReport {
  kind: "file" | "acme" | "local";
  /** Those in the certificate, or the server's if it cannot be read. */
  names: readonly string[];
  path: string;
  /** The file and line that ask for it. */
  source: string;
  status: "ok" | "expiring" | "expired" | "not yet valid" | "missing" | "unreadable";
  issuer?: string;
  expires?: string;
  daysLeft?: number;
  problem?: string;
}

type Wanted = Pick<CertificateReport, "kind" | "names" | "path" | "source">;

function sourceOf({ file, line }: Position): string {
  return `${file}:${line}`;
}

function field(distinguishedName: string | undefined, key: string): string | undefined {
  return distinguishedName?.split("\n").find((line) => line.startsWith(`${key}=`))?.slice(key.length + 1);
}

function namesIn({ subjectAltName = "", subject }: X509Certificate): string[] {
  const alternatives = [...subjectAltName.matchAll(/(?:^|, )(?:DNS|IP Address):([^,]+)/g)].map(([, name]) => name);
  return alternatives.length > 0 ? alternatives : [field(subject, "CN") ?? []].flat();
}

function describe(wanted: Wanted, certificate: X509Certificate, days: number | undefined): CertificateReport {
  const { from, to } = validityOf(certificate);
  const left = to - Date.now();
  // A short-lived certificate that is renewed in time is always within the usual margin.
  const usual = Math.min(DEFAULT_DAYS * DAY, wanted.kind === "file" ? Infinity : (to - from) / 4);
  const isNear = left < (days === undefined ? usual : days * DAY);
  return {
    ...wanted,
    names: namesIn(certificate),
    status: left <= 0 ? "expired" : from > Date.now() ? "not yet valid" : isNear ? "expiring" : "ok",
    issuer: [...new Set(["O", "CN"].flatMap((key) => field(certificate.issuer, key) ?? []))].join(" "),
    expires: new Date(to).toISOString(),
    daysLeft: Math.floor(left / DAY),
  };
}

function leafIn(pem: string): X509Certificate {
  const [leaf] = pemBlocks(pem, "CERTIFICATE");
  if (!leaf) throw new Error("it holds no certificate in PEM form");
  return new X509Certificate(leaf);
}

function isMissing(path: string): boolean {
  try {
    Deno.statSync(path);
    return false;
  } catch (error) {
    return error instanceof Deno.errors.NotFound;
  }
}

function inspect(wanted: Wanted, days: number | undefined, read: Host["readFile"]): CertificateReport {
  if (isMissing(wanted.path)) return { ...wanted, status: "missing" };
  try {
    const pem = plainText(read(wanted.path));
    return describe(wanted, wanted.kind === "file" ? leafIn(pem) : openIssued(pem).pair.certificate, days);
  } catch (error) {
    const cause = messageOf(error);
    const problem = error instanceof InvalidValue ? decodeUtf8(cause) : `cannot use "${wanted.path}": ${cause}`;
    return { ...wanted, status: "unreadable", problem };
  }
}

/** Each once. Names with variables are known only at a handshake. */
function configuredFiles(load: Load): Wanted[] {
  const files = new Map<string, Wanted>();
  for (const server of serversOf(load).concat(adminListenerOf(load)?.server ?? [])) {
    const names = namesOf(server).map(({ text }) => decodeUtf8(text)).filter(Boolean);
    for (const { name, position } of server.settings(ssl).certificates?.filter(isFixed) ?? []) {
      const path = pathOf(load, name);
      if (!files.has(path)) files.set(path, { kind: "file", names, path, source: sourceOf(position) });
    }
  }
  return [...files.values()];
}

function lastFailure({ failure }: ManagedCertificate): { problem?: string } {
  if (!failure) return {};
  return {
    problem: `the last order failed: ${failure.cause}; the next try is at ${new Date(failure.retryAt).toISOString()}`,
  };
}

/** The `path` of each certificate that the server presents. */
export function certificatePathsOf(server: Scope): string[] {
  if (!listensOf(server).some(({ isTls }) => isTls) && !server.settings(ssl).ssl) return [];
  const automatic = server.load.shared(inventoryOf).sites.get(server)?.certificates ?? [];
  const files = server.settings(ssl).certificates?.filter(isFixed) ?? [];
  return [...automatic.map(({ stored }) => stored.path), ...files.map(({ name }) => pathOf(server.load, name))];
}

/** `days` is how near an expiry may be. */
export function reportCertificates(
  load: Load,
  days?: number,
  read: Host["readFile"] = load.host.readFile,
): CertificateReport[] {
  const automatic = [...load.shared(inventoryOf).certificates].map(([managed, position]) => {
    const { issuer, names, stored: { path } } = managed;
    const wanted: Wanted = { kind: issuer.isLocal ? "local" : "acme", names, path, source: sourceOf(position) };
    return { ...lastFailure(managed), ...inspect(wanted, days, read) };
  });
  return [...configuredFiles(load).map((wanted) => inspect(wanted, days, read)), ...automatic];
}
