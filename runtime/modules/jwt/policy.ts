/** Reads a `bext_jwt_policy` block. */
import { fromByteString } from "../../common/bytes.ts";
import { InvalidValue } from "../../config/tree.ts";
import { duration, flag, invalid, period, splitOption, text } from "../../config/values.ts";
import type { IncomingRequest } from "../../http/request.ts";
import { percentDecode } from "../../http/uri.ts";
import { between, many, one, type Place } from "../../pipeline/module.ts";
import { type Algorithm, keysInFile, readAlgorithms, secretKey, usesSecret } from "../../sign_in/keys.ts";
import { providerUrl } from "../../sign_in/provider_fetch.ts";
import { remoteKeys } from "../../sign_in/remote_keys.ts";
import { fixedKeys, type KeySource, type TokenRules } from "../../sign_in/verify.ts";
import { lineOf, type Options, readOptions, repeated } from "../sign_in/blocks.ts";
import { COMMON_LINES, fetchFor, headerName, words } from "../sign_in/lines.ts";
import { pathOf } from "../ssl/files.ts";

const MAX_LEEWAY_MS = 3_600_000;
/** Where some providers say whom a token is for, in place of "aud". */
const CLIENT_CLAIMS = new Set(["client_id", "azp"]);
const DEFAULTS = { leewayMs: 30_000, keysKeptMs: 600_000, keysPauseMs: 10_000 };

interface TokenSource {
  tokensIn(request: IncomingRequest): string[];
  /** Set if they come in a header other than Authorization. */
  header?: string;
}

function valuesNamed(name: string, pairs: string, separator: RegExp): string[] {
  return pairs.split(separator).filter((pair) => pair.startsWith(`${name}=`)).map((pair) => splitOption(pair)[1]);
}

function inHeader(name: string): TokenSource {
  const key = name.toLowerCase();
  // Another scheme in Authorization is meant for another check.
  const [form, header] = key === "authorization" ? [/^bearer +(.*)$/i] : [/^(?:bearer +)?(.*)$/i, name];
  return {
    header,
    tokensIn: ({ headers }) => headers.flatMap((sent) => sent.key === key ? form.exec(sent.value)?.[1] ?? [] : []),
  };
}

function readSource(arg: string): TokenSource {
  const [kind, name] = splitOption(arg);
  if (kind === "header") return inHeader(headerName(name));
  if (!/^[\w.-]+$/.test(name) || (kind !== "cookie" && kind !== "query")) {
    invalid(arg, "header=NAME, cookie=NAME or query=NAME");
  }
  if (kind === "query") return { tokensIn: ({ query }) => valuesNamed(name, query, /&/).map(percentDecode) };
  return { tokensIn: (request) => valuesNamed(name, request.header("cookie") ?? "", /; */) };
}

const LINES = {
  ...COMMON_LINES,
  algorithms: between(1, Infinity, readAlgorithms),
  key_file: one(text),
  secret: one(fromByteString),
  jwks_url: one((url) => providerUrl(words(url)).href),
  jwks_cache: one(period),
  jwks_retry: one(period),
  issuer: repeated(many(words)),
  audience: repeated(many(words)),
  require_expiry: one(flag),
  leeway: one((value) => duration(value) <= MAX_LEEWAY_MS ? duration(value) : invalid(value, "a time of up to 1h")),
  token_from: many(readSource),
  realm: one((realm) => /^[ !#-[\]-~]+$/.test(realm) ? realm : invalid(realm, "ASCII text without quotes")),
};

type JwtOptions = Options<typeof LINES>;

export interface JwtPolicy {
  options: JwtOptions;
  rules: TokenRules;
  sources: readonly TokenSource[];
}

/** The file is read again when it changes. */
function keysOfFile(name: string, algorithms: readonly Algorithm[], { load }: Place): KeySource {
  const contents = load.followFiles([pathOf(load, name)], ([bytes]) => void keysInFile(bytes, algorithms));
  let [bytes] = contents();
  let keys = keysInFile(bytes, algorithms);
  return (fits) => {
    const [latest] = contents();
    if (latest !== bytes) [bytes, keys] = [latest, keysInFile(latest, algorithms)];
    return keys.filter(fits);
  };
}

function keysAtUrl(url: string, algorithms: readonly Algorithm[], options: JwtOptions): KeySource {
  if (algorithms.some(usesSecret)) throw new InvalidValue(`${algorithms[0]} takes a secret, which is never published`);
  const namesClient = options.require?.some(({ claim, values }) => CLIENT_CLAIMS.has(claim) && values.length > 0);
  if (!options.issuer || !(options.audience || namesClient)) {
    throw new InvalidValue(
      'a provider signs tokens for others with the same keys; add the "issuer" and "audience" that are yours',
    );
  }
  const { jwks_cache: maxAgeMs = DEFAULTS.keysKeptMs, jwks_retry: pauseMs = DEFAULTS.keysPauseMs } = options;
  return remoteKeys(url, algorithms, fetchFor(options), { maxAgeMs, pauseMs });
}

function keysOf(options: JwtOptions, algorithms: readonly Algorithm[], place: Place): KeySource | undefined {
  const { key_file: file, secret, jwks_url: url } = options;
  const given = (["key_file", "secret", "jwks_url"] as const).filter((name) => name in options);
  if (given.length !== 1) {
    throw new InvalidValue('a JWT policy needs exactly one of "key_file", "secret" and "jwks_url"');
  }
  return place.load.attempt(lineOf(place, given[0]), () => {
    if (secret) return fixedKeys([secretKey(secret, algorithms)]);
    return url ? keysAtUrl(url, algorithms, options) : keysOfFile(file ?? "", algorithms, place);
  });
}

/** Undefined only if the load has a problem. */
export function readJwtPolicy(place: Place): JwtPolicy | undefined {
  const options = readOptions(LINES, place);
  if (!options) return undefined;
  const { algorithms, issuer, audience, leeway = DEFAULTS.leewayMs, require_expiry = true } = options;
  if (!algorithms) throw new InvalidValue('a JWT policy needs "algorithms", such as RS256: a token must not choose');
  const keys = keysOf(options, algorithms, place);
  return keys && {
    options,
    sources: options.token_from ?? [inHeader("authorization")],
    rules: {
      keys,
      algorithms,
      issuers: issuer?.flat(),
      audiences: audience?.flat(),
      leewayMs: leeway,
      allowsNoExpiry: !require_expiry,
    },
  };
}
