/** The two kinds of authority. Their libraries load when a certificate is needed. */
import { createHash } from "node:crypto";
import { onDemand } from "../common/descriptor_room.ts";
import type { AcmeSettings } from "./acme.ts";
import type { Issuer } from "./issuer.ts";

const loadLocalAuthority = onDemand(() => import("./local_authority.ts"));
const loadAcme = onDemand(() => import("./acme.ts"));

export const LOCAL_ROOT_FILE = "root.crt";

export function shortHash(...parts: readonly string[]): string {
  return createHash("sha256").update(JSON.stringify(parts)).digest("hex").slice(0, 16);
}

export const LOCAL_ISSUER: Issuer = {
  id: "local",
  title: "the local CA",
  isLocal: true,
  settingsId: "",
  firstRetryMs: 10_000,
  issue: async (request) => await (await loadLocalAuthority()).issueLocally(request),
};

export function acmeIssuer(settings: AcmeSettings, firstRetryMs: number): Issuer {
  const { directory, contacts, trusted = "" } = settings;
  return {
    id: `${new URL(directory).hostname.slice(0, 100)}-${shortHash(directory)}`,
    title: directory,
    isLocal: false,
    settingsId: shortHash(trusted, String(firstRetryMs), ...contacts),
    firstRetryMs,
    issue: async (request) => await (await loadAcme()).orderCertificate(settings, request),
  };
}
