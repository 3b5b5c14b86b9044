/** Sorts a server's names by who can certify them. */
import { isIP } from "node:net";
import ipaddr from "ipaddr.js";
import { namesOf } from "../../pipeline/core/servers.ts";
import type { Scope } from "../../pipeline/scope.ts";

const HOST_NAME = /^(?=.{1,253}$)(?:[a-z\d](?:[a-z\d-]{0,61}[a-z\d])?(?:\.(?!$)|$))+$/;
const LOCALHOST = /(^|\.)localhost$/;

export type Kind = "public" | "local";

export function isHostName(name: string): boolean {
  return HOST_NAME.test(name);
}

interface Verdict {
  kind?: Kind;
  name: string;
  warning?: string;
}

function skipped(name: string, reason: string): Verdict {
  return { name, warning: `"${name}" gets no automatic certificate: ${reason}` };
}

function judge(text: string): Verdict[] {
  if (text[0] === "~") return [skipped(text, "it is a regular expression; list the names")];
  if (text[0] === ".") return [...judge(text.slice(1)), ...judge(`*${text}`)];
  const name = text.replace(/^\[(.*)\]$/, "$1");
  if (isIP(name)) {
    const address = ipaddr.parse(name);
    if (address.range() === "loopback") return [{ kind: "local", name: address.toString() }];
    return [skipped(text, "it is an IP address")];
  }
  if (name === "*.localhost") {
    return [{ kind: "local", name, warning: 'most clients refuse a certificate for "*.localhost"; list the names' }];
  }
  if (LOCALHOST.test(name) && isHostName(name.replace(/^\*\./, ""))) return [{ kind: "local", name }];
  if (name.includes("*")) return [skipped(name, "HTTP-01 cannot prove a wildcard; list the names")];
  if (/[\x80-\xff]/.test(name)) return [skipped(name, 'write it as browsers send it, in its "xn--" form')];
  const isPublic = isHostName(name) && /\.[a-z][^.]*$/.test(name);
  return [isPublic ? { kind: "public", name } : skipped(name, "it is not a full domain name")];
}

/** In the order of `server_name`, and each once. The others are warned of. */
export function certifiableNames(server: Scope): Map<string, Kind> {
  const names = new Map<string, Kind>();
  for (const { text, position } of namesOf(server)) {
    for (const { kind, name, warning } of judge(text)) {
      if (kind) names.set(name, kind);
      if (warning) server.load.warn(position, warning);
    }
  }
  return names;
}
