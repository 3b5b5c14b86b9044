import { InvalidValue } from "../../config/tree.ts";
import { flag, text } from "../../config/values.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { perSettings } from "../../pipeline/load.ts";
import { ANY_BLOCK, defineModule, many, one, type Place } from "../../pipeline/module.ts";
import { reserveHeaders, signIn, untilPassed } from "../../pipeline/visitor.ts";
import { ssl } from "../ssl/mod.ts";

const SUBJECT_HEADER = "X-Bext-Certificate";

function readSwitch(value: string, { load }: Place): boolean {
  if (flag(value)) reserveHeaders(load, [SUBJECT_HEADER]);
  return flag(value);
}

/** Of a subject as RFC 2253 writes it. Undefined unless it has exactly one. */
export function commonNameOf(subject: string): string | undefined {
  const names = subject.match(/(?:\\.|[^,+\\])+/gs)?.filter((field) => field.startsWith("CN=")) ?? [];
  const unescape = (_: string, hex?: string, char = ""): string => hex ? String.fromCharCode(parseInt(hex, 16)) : char;
  return names.length === 1 ? names[0].slice(3).replace(/\\(?:([\da-f]{2})|(.))/gis, unescape) : undefined;
}

function authenticate(exchange: Exchange, names: readonly string[] | undefined): "allow" | number {
  const certificate = exchange.peer.tls?.certificate;
  if (!certificate || certificate.problem) return exchange.fail(403, "client sent no trusted certificate");
  const { subject } = certificate;
  const name = commonNameOf(subject);
  if (names && (name === undefined || !names.includes(name))) {
    return exchange.fail(403, `the certificate of "${subject}" is not among those allowed here`);
  }
  signIn(exchange, name ?? subject, [[SUBJECT_HEADER, subject]]);
  return "allow";
}

const checkOf = perSettings(({ bext_certificate_names: names }: { bext_certificate_names: string[] | undefined }) =>
  untilPassed((exchange) => authenticate(exchange, names))
);

/** Requires, in one block, the certificate that `ssl_verify_client optional` asks the whole server's clients for. */
export const clientCertificate = defineModule({
  name: "bext require certificate",
  directives: {
    bext_require_certificate: { contexts: ANY_BLOCK, args: one(readSwitch), default: "off" },
    bext_certificate_names: { contexts: ANY_BLOCK, args: many(text) },
  },
  authenticates: ({ bext_require_certificate }) => bext_require_certificate,
  access: (settings, scope) => {
    if (!settings.bext_require_certificate) return;
    // Otherwise the connection might have been made for another server, which trusts other authorities.
    if (scope.settings(ssl).ssl_verify_client === "off") {
      throw new InvalidValue('"bext_require_certificate" needs "ssl_verify_client optional" in its server');
    }
    return checkOf(settings);
  },
});
