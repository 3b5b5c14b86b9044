/** TLS to the servers that `proxy_pass` names. */
import { isIP } from "node:net";
import type { Position } from "../../config/tree.ts";
import { flag, text } from "../../config/values.ts";
import type { TlsPolicy } from "../../http/tls/context.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Load } from "../../pipeline/load.ts";
import { ANY_BLOCK, type DirectiveTable, one, type Settings } from "../../pipeline/module.ts";
import { template } from "../../pipeline/template.ts";
import type { UpstreamTls } from "../../upstream/connect.ts";
import { contextFor, type SharedContext, verificationOf } from "./contexts.ts";
import { commonDirectives, keyFile } from "./directives.ts";
import { type KeyPairSource, keyPairSource } from "./key_pairs.ts";

const MAX_SESSIONS = 1000;

/** Without their prefix. */
export const UPSTREAM_DIRECTIVES = {
  ...commonDirectives(ANY_BLOCK),
  ssl_certificate: { contexts: ANY_BLOCK, args: one(keyFile) },
  ssl_certificate_key: { contexts: ANY_BLOCK, args: one(keyFile) },
  ssl_ciphers: { contexts: ANY_BLOCK, args: one(text), default: "DEFAULT" },
  ssl_name: { contexts: ANY_BLOCK, args: one(template) },
  ssl_server_name: { contexts: ANY_BLOCK, args: one(flag), default: "off" },
  ssl_session_reuse: { contexts: ANY_BLOCK, args: one(flag), default: "on" },
  ssl_verify: { contexts: ANY_BLOCK, args: one(flag), default: "off" },
} as const satisfies DirectiveTable;

type UpstreamSettings = Settings<typeof UPSTREAM_DIRECTIVES>;

function policyOf(load: Load, settings: UpstreamSettings, position: Position): TlsPolicy {
  if (settings.ssl_verify && !settings.ssl_trusted_certificate) {
    const example = "such as /etc/ssl/certs/ca-certificates.crt";
    load.complain(position, `no "proxy_ssl_trusted_certificate" for "proxy_ssl_verify"; name a file ${example}`);
  }
  return {
    role: "client",
    ciphers: settings.ssl_ciphers,
    commands: settings.commands ?? [],
    verification: settings.ssl_verify ? verificationOf(load, settings) : undefined,
    cacheSize: MAX_SESSIONS,
  };
}

function ownKeyPair(load: Load, settings: UpstreamSettings, shared: SharedContext): KeyPairSource | undefined {
  const { ssl_certificate: file, ssl_certificate_key: key } = settings;
  if (!file?.name) return undefined;
  if (key) return keyPairSource(load, [file, key], settings.ssl_password_file, shared);
  load.complain(file.position, `no "proxy_ssl_certificate_key" is defined for certificate "${file.name}"`);
}

/** The result takes the host of the request's URL, which is the name to expect unless `proxy_ssl_name` gives one. */
export function upstreamTls(
  load: Load,
  settings: UpstreamSettings,
  position: Position,
): (exchange: Exchange, host: string) => UpstreamTls {
  const shared = contextFor(load, policyOf(load, settings, position), position);
  const source = ownKeyPair(load, settings, shared);
  const protocols = settings.protocols.flat();
  const rules = [shared.id, settings.ssl_server_name, ...protocols].join();
  const usesName = settings.ssl_verify || settings.ssl_server_name;
  return (exchange, host) => {
    const name = usesName ? (settings.ssl_name?.render(exchange) ?? host).replace(/^(\[.*\]|[^:]*):.*/s, "$1") : "";
    const sendsName = settings.ssl_server_name && /^[^[\0][^\0]*$/.test(name) && !isIP(name);
    const identity = JSON.stringify([rules, name, settings.ssl_certificate?.template.render(exchange)]);
    return {
      identity,
      async secure(stream, address) {
        const pair = await source?.(() => exchange);
        const sessionKey = settings.ssl_session_reuse ? `${identity} ${address} ${pair?.digest}` : undefined;
        const options = { protocols, keyPairs: pair ? [pair] : [], name, sendsName, sessionKey };
        return (await shared.context.connect(stream, options)).stream;
      },
    };
  };
}
