/** The directives of TLS servers, and those that TLS to upstreams has in common with them. */
import { InvalidValue, type Position } from "../../config/tree.ts";
import { count, duration, flag, invalid, oneOf, size, text } from "../../config/values.ts";
import { type Protocol, PROTOCOLS } from "../../http/tls/session.ts";
import { between, type Context, type DirectiveTable, HTTP_OR_SERVER, many, one } from "../../pipeline/module.ts";
import type { Place, Settings } from "../../pipeline/module.ts";
import { type Template, template } from "../../pipeline/template.ts";

/** A file's name as it is written. It is read only if a server or an upstream uses TLS. */
export interface NamedFile {
  name: string;
  position: Position;
}

/** A certificate's or a key's, which may have variables. */
export interface KeyFile extends NamedFile {
  template: Template;
}

const SESSIONS_PER_BYTE = 4000 / 2 ** 20;
const BUILT_IN_CACHE_SIZE = 20480;
const NO_STAPLING = "No OCSP answer is stapled; clients that want one ask the issuer.";

function namedFile(name: string, { directive }: Place): NamedFile {
  return { name, position: directive };
}

export function keyFile(name: string, place: Place): KeyFile {
  if (/^(engine|store):/.test(name)) throw new InvalidValue(`"${name}" is not supported; name a file`);
  return { ...namedFile(name, place), template: template(name, place) };
}

function protocol(name: string): Protocol {
  return PROTOCOLS.find((known) => known.toLowerCase() === name.toLowerCase()) ??
    invalid(name, '"TLSv1.2" or "TLSv1.3"');
}

/** As a number of sessions. */
function cacheSize(word: string): number {
  if (word === "off" || word === "none") return 0;
  if (word === "builtin") return BUILT_IN_CACHE_SIZE;
  const [, sessions, bytes] = /^(?:builtin:(\d+)|shared:[^:]+:(.+))$/.exec(word) ??
    invalid(word, '"off", "none", "builtin[:sessions]" or "shared:name:size"');
  return sessions ? count(sessions) : Math.ceil(size(bytes) * SESSIONS_PER_BYTE);
}

function onlyOff(value: string): void {
  if (value !== "off") throw new InvalidValue('client certificates cannot be checked by OCSP; use "ssl_crl"');
}

export function commonDirectives(contexts: readonly Context[]) {
  return {
    ssl_protocols: { contexts, args: many(protocol), collect: "protocols", default: "TLSv1.2 TLSv1.3" },
    ssl_password_file: { contexts, args: one(namedFile) },
    ssl_trusted_certificate: { contexts, args: one(namedFile) },
    ssl_crl: { contexts, args: one(namedFile) },
    ssl_verify_depth: { contexts, args: one(count), default: "1" },
    ssl_conf_command: { contexts, args: between(2, 2, (args) => args), collect: "commands" },
  } as const satisfies DirectiveTable;
}

const contexts = HTTP_OR_SERVER;

export const SERVER_DIRECTIVES = {
  ...commonDirectives(contexts),
  ssl: { contexts, args: one(flag), default: "off" },
  ssl_certificate: { contexts, args: one(keyFile), collect: "certificates" },
  ssl_certificate_key: { contexts, args: one(keyFile), collect: "keys" },
  ssl_reject_handshake: { contexts, args: one(flag), default: "off" },
  ssl_verify_client: { contexts, args: one(oneOf("on", "off", "optional", "optional_no_ca")), default: "off" },
  ssl_client_certificate: { contexts, args: one(namedFile) },
  ssl_ciphers: { contexts, args: one(text), default: "HIGH:!aNULL:!MD5" },
  ssl_prefer_server_ciphers: { contexts, args: one(flag), default: "off" },
  ssl_ecdh_curve: { contexts, args: one(text), default: "auto" },
  ssl_dhparam: { contexts, args: one(namedFile) },
  ssl_session_cache: {
    contexts,
    args: between(1, 2, (words) => Math.max(...words.map(cacheSize))),
    default: "none",
    approximated: "Each worker has a cache of its own. Tickets are good in every worker.",
  },
  ssl_session_tickets: { contexts, args: one(flag), default: "on" },
  ssl_session_timeout: { contexts, args: one(duration), default: "5m" },
  ssl_session_ticket_key: {
    contexts,
    args: one(namedFile),
    collect: "ticketKeys",
    approximated: "Only the first key is used, and nginx cannot read the tickets.",
  },
  ssl_ocsp: { contexts, args: one(onlyOff) },
  ssl_early_data: { contexts, args: one(flag), noEffect: "Early data is never accepted." },
  ssl_buffer_size: { contexts, args: one(size), noEffect: "A record holds what there is to send, up to 16k." },
  ssl_stapling: { contexts, args: one(flag), noEffect: NO_STAPLING },
  ssl_stapling_verify: { contexts, args: one(flag), noEffect: NO_STAPLING },
  ssl_stapling_file: { contexts, args: one(text), noEffect: NO_STAPLING },
  ssl_stapling_responder: { contexts, args: one(text), noEffect: NO_STAPLING },
} as const satisfies DirectiveTable;

export type CommonSettings = Settings<ReturnType<typeof commonDirectives>>;
export type ServerSettings = Settings<typeof SERVER_DIRECTIVES>;
