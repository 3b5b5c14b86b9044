/** Picks what a hub may know of a site, field by field, so that a new field of the inventory is never sent unasked. */
import { registry } from "../../modules/mod.ts";
import type { SiteEntry } from "../inventory.ts";
import { LIMITS, type SiteFacts } from "./protocol.ts";

const SERVER_NAME = /^(~.*|[\p{L}\p{N}\p{M}_.*:[\]-]+|\$hostname)$/u;
const SOCKET = /^(unix:[^$]+|[\w.:[\]-]+)$/;
const DIRECTIVES = new Set(registry.modules.flatMap(({ directives }) => Object.keys(directives)));

function clipped(text: string): string {
  return text.replace(/\p{Cc}/gu, " ").slice(0, LIMITS.textLength);
}

/** Where a `server_name` lacks its semicolon, the next directive and its values pass for names. */
function namesIn(domains: readonly string[]): string[] {
  const end = domains.findIndex((name, index) => index > 0 && DIRECTIVES.has(name));
  return domains.slice(0, end < 0 ? undefined : end).filter((name) => SERVER_NAME.test(name));
}

export function factsOf({ id, domains, listens, kind, php, certificate, client }: SiteEntry): SiteFacts {
  return {
    id,
    domains: namesIn(domains).slice(0, LIMITS.listLength).map(clipped),
    listens: listens.slice(0, LIMITS.listLength).map(clipped),
    kind,
    php: php && { socket: SOCKET.test(php.socket) ? clipped(php.socket) : "(computed)", version: php.version },
    certificate: certificate && { expires: certificate.expires ?? null },
    client: client && clipped(client),
  };
}
