/** Reads a `bext_oidc_policy` block. */
import { decodeUtf8, fromByteString, lowerAscii, toByteString } from "../../common/bytes.ts";
import { InvalidValue } from "../../config/tree.ts";
import { duration, flag, invalid, oneOf } from "../../config/values.ts";
import { between, many, one, type Place } from "../../pipeline/module.ts";
import { type ClaimRule, type Claims, satisfies } from "../../sign_in/claims.ts";
import { checkSecret, secretInFile } from "../../sign_in/keys.ts";
import type { Client } from "../../sign_in/provider.ts";
import { providerUrl } from "../../sign_in/provider_fetch.ts";
import { type Options, readOptions, repeated } from "../sign_in/blocks.ts";
import { COMMON_LINES, fetchFor, readRule, words } from "../sign_in/lines.ts";
import { pathOf } from "../ssl/files.ts";

const SECRET_BYTES = 32;
const HOUR = 3_600_000;
const OWN_PARAMETERS = /^(?:client_id|redirect_uri|response_(?:type|mode)|scope|state|nonce|code_challenge.*)$/;
const DEFAULTS = {
  scopes: ["openid", "email", "profile"],
  callback_path: "/oidc/callback",
  logout_path: "/oidc/logout",
  session_lifetime: 12 * HOUR,
  groups_claim: "groups",
  userinfo: true,
  trust_emails: false,
  pass_access_token: false,
  provider_logout: true,
};

function readIssuer(text: string): URL {
  const url = providerUrl(words(text));
  // Given the document's own address, the library would not check whose it is.
  const isBare = !url.search && !url.hash && !url.pathname.includes("/.well-known/");
  return isBare ? url : invalid(text, "the issuer's own address, without /.well-known/ or a query");
}

function readOrigin(text: string): string {
  const url = URL.parse(text);
  const isOrigin = url && /^https?:$/.test(url.protocol) && url.href === `${url.origin}/`;
  return isOrigin ? url.origin : invalid(text, "an address without a path, such as https://example.com");
}

function readPath(path: string): string {
  return /^(?:\/[\w~-][\w.~-]*)+\/?$/.test(path) ? path : invalid(path, "a plain path, such as /oidc/callback");
}

function readDestination(text: string): string {
  return /^(?:https?:\/)?\/[!-~]*$/.test(text) ? text : invalid(text, "a path or an address, in ASCII");
}

function readLifetime(value: string): number {
  const ms = duration(value);
  return ms >= 1000 && ms <= 365 * 24 * HOUR ? ms : invalid(value, "a time from 1s to 1y");
}

function readEmail(email: string): string {
  if (!/^[^ @*]+@[^ @*]+$/.test(email)) invalid(email, 'one address; "allow_domains" takes whole domains');
  return decodeUtf8(lowerAscii(email));
}

function readDomain(domain: string): string {
  return /^[a-z\d][a-z\d.-]*$/i.test(domain) ? domain.toLowerCase() : invalid(domain, "a domain such as example.com");
}

function readParameter([name, value]: string[]): [string, string] {
  return OWN_PARAMETERS.test(name) ? invalid(name, "a parameter that bext does not set") : [words(name), words(value)];
}

function secretOfFile(name: string, { load }: Place): Uint8Array {
  return secretInFile(load.host.readFile(pathOf(load, name)));
}

const LINES = {
  ...COMMON_LINES,
  issuer: one(readIssuer),
  client_id: one(words),
  client_secret: one(words),
  client_secret_file: one((name, place) => words(toByteString(secretOfFile(name, place)))),
  client_auth: one(oneOf("basic", "post")),
  scopes: many(words),
  parameter: repeated(between(2, 2, readParameter)),
  userinfo: one(flag),
  allow_emails: repeated(many(readEmail)),
  allow_domains: repeated(many(readDomain)),
  allow_groups: repeated(many(words)),
  allow_claim: repeated(between(2, Infinity, readRule)),
  allow_anyone: one(flag),
  groups_claim: one(words),
  trust_emails: one(flag),
  public_url: one(readOrigin),
  callback_path: one(readPath),
  logout_path: one(readPath),
  after_logout: one(readDestination),
  provider_logout: one(flag),
  session_lifetime: one(readLifetime),
  session_secret: one((secret) => checkSecret(fromByteString(secret), SECRET_BYTES)),
  session_secret_file: one((name, place) => checkSecret(secretOfFile(name, place), SECRET_BYTES)),
  pass_access_token: one(flag),
};

type Given = Options<typeof LINES>;

export type OidcOptions = Given & typeof DEFAULTS & { client: Client; admits(claims: Claims): boolean };

function admission(options: Given & typeof DEFAULTS): (claims: Claims) => boolean {
  const { allow_anyone = false, allow_groups: groups, allow_claim = [], require: required = [] } = options;
  const [emails, domains] = [new Set(options.allow_emails?.flat()), new Set(options.allow_domains?.flat())];
  const rules: ClaimRule[] = [
    ...allow_claim,
    ...groups ? [{ claim: options.groups_claim, values: groups.flat() }] : [],
  ];
  const namesSomeone = emails.size + domains.size + rules.length > 0;
  if (allow_anyone && namesSomeone) throw new InvalidValue('"allow_anyone" would undo the other "allow_" settings');
  if (!allow_anyone && !namesSomeone) {
    throw new InvalidValue(
      'say who may enter, with "allow_emails", "allow_domains" or "allow_groups"; ' +
        '"allow_anyone" lets in every account that the provider has',
    );
  }
  return (claims) => {
    const email = typeof claims.email === "string" ? lowerAscii(claims.email) : "";
    const isListed = emails.has(email) || domains.has(/^[^@]+@([^@]+)$/.exec(email)?.[1] ?? "");
    return (allow_anyone || isListed || rules.some((rule) => satisfies(claims, rule))) &&
      required.every((rule) => satisfies(claims, rule));
  };
}

function clientOf(options: Given & typeof DEFAULTS): Client {
  const { issuer, client_id: id, scopes, parameter = [] } = options;
  if (!issuer || !id) throw new InvalidValue('an OIDC policy needs "issuer" and "client_id"');
  const scope = new Set(["openid", ...scopes.flatMap((names) => names.split(" "))]);
  // Without it, a provider must ignore "offline_access".
  const consent = scope.has("offline_access") && { prompt: "consent" };
  return {
    issuer,
    id,
    secret: options.client_secret ?? options.client_secret_file,
    authentication: options.client_auth,
    parameters: { ...consent, ...Object.fromEntries(parameter), scope: [...scope].join(" ") },
    fetch: fetchFor(options),
  };
}

/** Undefined only if the load has a problem. */
export function readOidcOptions(place: Place): OidcOptions | undefined {
  const given = readOptions(LINES, place);
  if (!given) return undefined;
  const twice = ["client_secret", "session_secret"].find((name) => name in given && `${name}_file` in given);
  if (twice) throw new InvalidValue(`give either "${twice}" or "${twice}_file"`);
  const options = { ...DEFAULTS, ...given };
  return { ...options, client: clientOf(options), admits: admission(options) };
}
