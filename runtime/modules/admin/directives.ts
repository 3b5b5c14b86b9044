import { resolve } from "node:path";
import { lowerAscii } from "../../common/bytes.ts";
import { type AddressRange, addressRange, EVERYONE, UNIX_CLIENTS } from "../../config/addresses.ts";
import { flag, invalid, oneOf } from "../../config/values.ts";
import { between, many, one, type Place, type Settings } from "../../pipeline/module.ts";
import { wantMetrics } from "../metrics/mod.ts";
import { readJwtReference } from "./jwt.ts";
import { readToken, readTokenFile } from "./tokens.ts";

const DEFAULT_ADMIN_ADDRESS = "127.0.0.1:9180";

/** Unlike in `listen`, a port alone means loopback. */
function readAddress([address = DEFAULT_ADMIN_ADDRESS]: string[], { load }: Place): string {
  wantMetrics(load);
  if (/^\d+$/.test(address)) return `127.0.0.1:${address}`;
  return /^unix:|:\d+$/.test(address) ? address : invalid(address, "a port, address:port or unix:/path");
}

function clients(value: string, { load, directive }: Place): AddressRange {
  if (value === "all") return EVERYONE;
  return value === "unix:" ? UNIX_CLIENTS : addressRange(value, (cause) => load.warn(directive, cause));
}

function hostName(name: string): string {
  return /^[\w-]+(\.[\w-]+)*$/.test(name) ? lowerAscii(name) : invalid(name, "a host name, without a port or a *");
}

const IN_HTTP = ["http"] as const;

export const DIRECTIVES = {
  bext_admin: { contexts: IN_HTTP, args: between(0, 1, readAddress) },
  bext_admin_token: { contexts: IN_HTTP, args: between(1, 3, readToken), collect: "tokens" },
  bext_admin_token_file: { contexts: IN_HTTP, args: between(1, 3, readTokenFile), collect: "tokens" },
  bext_admin_jwt: { contexts: IN_HTTP, args: between(1, 2, readJwtReference), collect: "jwts" },
  bext_admin_allow: { contexts: IN_HTTP, args: many(clients), collect: "allowed" },
  bext_admin_deny: { contexts: IN_HTTP, args: many(clients), collect: "denied" },
  bext_admin_host: { contexts: IN_HTTP, args: many(hostName), collect: "hosts" },
  bext_admin_tls: { contexts: IN_HTTP, args: between(2, 2, ([certificate, key]) => ({ certificate, key })) },
  bext_admin_metrics: { contexts: IN_HTTP, args: one(oneOf("auto", "open", "token")), default: "auto" },
  bext_admin_hub: { contexts: IN_HTTP, args: one(flag), default: "off" },
  bext_admin_hub_dir: { contexts: IN_HTTP, args: one((path, { load }) => resolve(load.filePath(path))) },
} as const;

export type AdminSettings = Settings<typeof DIRECTIVES>;
