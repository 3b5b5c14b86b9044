import { InvalidValue } from "../../config/tree.ts";
import { duration, flag, invalid } from "../../config/values.ts";
import { isUnix } from "../../http/binding.ts";
import { ANY_IPV4, ANY_IPV6, type Listen, readListen } from "../../pipeline/core/listen.ts";
import { servers } from "../../pipeline/core/servers.ts";
import { HTTP_OR_SERVER, many, one, type Place, type Settings } from "../../pipeline/module.ts";

export const HTTPS_PORT = 443;
const HTTP_PORT = 80;

/** A server with no TLS listener gets port 443 on its addresses, and one with no listener at all gets port 80 too. */
function addImpliedListens(place: Place): void {
  const { scope, load, directive: position } = place;
  const written = scope.directive.block?.filter(({ name }) => name === "listen") ?? [];
  let plain: Listen[] = written.flatMap((directive) =>
    directive.args.length > 0 && load.attempt(directive, () => readListen(directive.args, { ...place, directive })) ||
    []
  );
  if (plain.some(({ isTls, port }) => isTls || port === HTTPS_PORT)) return;
  if (written.length === 0) {
    plain = [ANY_IPV4, ANY_IPV6].map((hostname) => ({ hostname, port: HTTP_PORT, position }));
    scope.store(servers, "listen", plain);
  }
  const secure = new Map<string, Listen>();
  for (const { hostname, expectsProxyHeader } of plain.filter(({ hostname }) => !isUnix(hostname))) {
    secure.set(hostname, { hostname, port: HTTPS_PORT, isTls: true, expectsProxyHeader, position });
  }
  scope.store(servers, "listen", [...secure.values()]);
}

function readSwitch(value: string, place: Place): boolean {
  const isOn = flag(value);
  if (isOn && place.scope.find(place.directive.name) === place.directive) addImpliedListens(place);
  return isOn;
}

function readDirectory(value: string): string {
  const url = URL.parse(value);
  if (url?.protocol !== "https:" || url.username || url.password) {
    invalid(value, "the https:// URL of an ACME directory");
  }
  return url.href;
}

function readContact(value: string): string {
  const address = value.replace(/^mailto:/, "");
  return /^[\w.+'=-]+@[a-z\d-]+(\.[a-z\d-]+)+$/i.test(address) ? address : invalid(value, "an email address");
}

function readRetry(value: string): number {
  const ms = duration(value);
  if (ms < 1000 || ms > duration("6h")) throw new InvalidValue(`"${value}" is not between 1s and 6h`);
  return ms;
}

export const DIRECTIVES = {
  bext_auto_https: { contexts: ["server"], args: one(readSwitch), inherit: "never" },
  bext_https_redirect: { contexts: HTTP_OR_SERVER, args: one(flag), default: "on" },
  bext_certificate_dir: { contexts: ["http"], args: one((path, { load }) => load.filePath(path)) },
  bext_acme_directory: {
    contexts: HTTP_OR_SERVER,
    args: one(readDirectory),
    default: "https://acme-v02.api.letsencrypt.org/directory",
  },
  bext_acme_contact: { contexts: HTTP_OR_SERVER, args: many(readContact) },
  bext_acme_ca_file: { contexts: HTTP_OR_SERVER, args: one((name, { directive: position }) => ({ name, position })) },
  bext_acme_retry: { contexts: HTTP_OR_SERVER, args: one(readRetry), default: "1m" },
} as const;

export type AutoHttpsSettings = Settings<typeof DIRECTIVES>;
