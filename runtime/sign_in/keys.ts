/** The keys that verify tokens, and the algorithms that each may be used with. */
import { Buffer } from "node:buffer";
import { createPublicKey, type KeyObject, X509Certificate } from "node:crypto";
import { fromByteString, isUtf8, toByteString } from "../common/bytes.ts";
import { plainText } from "../config/text_file.ts";
import { InvalidValue } from "../config/tree.ts";
import { invalid } from "../config/values.ts";
import { isRecord } from "./claims.ts";

/** By algorithm, the key's curve, or its type if it has no curve. */
const KEY_KINDS = {
  HS256: "oct",
  HS384: "oct",
  HS512: "oct",
  RS256: "RSA",
  RS384: "RSA",
  RS512: "RSA",
  PS256: "RSA",
  PS384: "RSA",
  PS512: "RSA",
  ES256: "P-256",
  ES384: "P-384",
  ES512: "P-521",
  EdDSA: "Ed25519",
  Ed25519: "Ed25519",
} as const;

export type Algorithm = keyof typeof KEY_KINDS;
export const ALGORITHMS = Object.keys(KEY_KINDS) as Algorithm[];

const MIN_RSA_BITS = 2048;
const MIN_DISTINCT_BYTES = 8;
const MAX_KEYS = 100;
const PEM_BLOCK = /-----BEGIN ([A-Z ]+)-----[^-]*-----END \1-----/g;

export interface TokenKey {
  id: string | undefined;
  algorithms: readonly Algorithm[];
  /** A secret, or a public key as a JWK. */
  material: Uint8Array | Record<string, unknown>;
}

export function usesSecret(algorithm: Algorithm): boolean {
  return KEY_KINDS[algorithm] === "oct";
}

/** Throws InvalidValue. */
export function readAlgorithms(names: readonly string[]): Algorithm[] {
  const algorithms = names.map((name) =>
    ALGORITHMS.find((known) => known === name) ?? invalid(name, `one of ${ALGORITHMS.join(", ")}`)
  );
  if (algorithms.every(usesSecret) || !algorithms.some(usesSecret)) return algorithms;
  throw new InvalidValue("HS algorithms take a secret and the others a public key; list only one kind");
}

/** Throws InvalidValue if it could be guessed. */
export function checkSecret(secret: Uint8Array, minBytes: number): Uint8Array {
  const mend = `make one with "openssl rand -hex ${minBytes}"`;
  if (secret.length < minBytes) {
    throw new InvalidValue(`the secret has ${secret.length} bytes and needs ${minBytes} or more; ${mend}`);
  }
  if (new Set(secret).size < MIN_DISTINCT_BYTES) throw new InvalidValue(`the secret is too easy to guess; ${mend}`);
  return secret;
}

/** Text is taken however it was saved, and without its last line end. Other bytes are taken as they are. */
export function secretInFile(bytes: Uint8Array): Uint8Array {
  const text = plainText(bytes);
  const isText = /^[\t\n -~]*$/.test(text) || isUtf8(toByteString(bytes));
  return isText ? fromByteString(text.replace(/\n+$/, "")) : bytes;
}

/** Throws InvalidValue. */
export function secretKey(secret: Uint8Array, algorithms: readonly Algorithm[], id?: string): TokenKey {
  if (!algorithms.every(usesSecret)) throw new InvalidValue(`${algorithms[0]} takes a public key, and not a secret`);
  if (/-----BEGIN|^ssh-\w+ /.test(toByteString(secret))) throw notASecret(algorithms);
  const minBytes = Math.max(...algorithms.map((name) => Number(name.slice(2)) / 8));
  return { id, algorithms, material: checkSecret(secret, minBytes) };
}

function notASecret([algorithm]: readonly Algorithm[]): InvalidValue {
  return new InvalidValue(
    `${algorithm} takes a secret, and with a public key as that anyone could sign; name the key's own algorithm`,
  );
}

function privateKeyGiven(): InvalidValue {
  return new InvalidValue('this is a private key; give its public half, from "openssl pkey -pubout"');
}

function publicKey(open: () => KeyObject, allowed: readonly Algorithm[], id?: string): TokenKey {
  let key: KeyObject, material: Record<string, unknown>;
  try {
    key = open();
    material = { ...key.export({ format: "jwk" }) };
  } catch {
    throw new InvalidValue("a key is damaged, or is not an RSA, P-256, P-384, P-521 or Ed25519 key");
  }
  const bits = key.asymmetricKeyDetails?.modulusLength ?? MIN_RSA_BITS;
  if (bits < MIN_RSA_BITS) throw new InvalidValue(`the RSA key has ${bits} bits and needs ${MIN_RSA_BITS} or more`);
  return { id, material, algorithms: allowed.filter((name) => KEY_KINDS[name] === (material.crv ?? material.kty)) };
}

function keyOfJwk(jwk: unknown, pinned: readonly Algorithm[]): TokenKey[] {
  if (!isRecord(jwk) || typeof jwk.kty !== "string") throw new InvalidValue('a key in the JSON has no "kty"');
  if ("d" in jwk) throw privateKeyGiven();
  const { use = "sig", key_ops: operations, alg, kid, kty, k } = jwk;
  const verifies = use === "sig" && (!Array.isArray(operations) || operations.includes("verify"));
  const algorithms = pinned.filter((name) => (alg ?? name) === name && usesSecret(name) === (kty === "oct"));
  if (!verifies || algorithms.length === 0) return [];
  const id = typeof kid === "string" ? kid : undefined;
  if (kty === "oct") return [secretKey(Buffer.from(typeof k === "string" ? k : "", "base64url"), algorithms, id)];
  return [publicKey(() => createPublicKey({ key: jwk, format: "jwk" }), algorithms, id)];
}

function jwksIn(text: string): unknown[] {
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch {
    throw new InvalidValue("the keys are not valid JSON");
  }
  const jwks = isRecord(json) && ("kty" in json ? [json] : json.keys);
  if (!Array.isArray(jwks)) throw new InvalidValue('the JSON has neither "keys" nor "kty", so it holds no keys');
  if (jwks.length > MAX_KEYS) throw new InvalidValue(`there are more than ${MAX_KEYS} keys`);
  return jwks;
}

function usable(keys: TokenKey[], algorithms: readonly Algorithm[]): TokenKey[] {
  const fitting = keys.filter((key) => key.algorithms.length > 0);
  if (fitting.length > 0) return fitting;
  throw new InvalidValue(`there is no key for ${algorithms.join(" or ")}; name the algorithm that the key is for`);
}

/** Reads public keys or certificates in PEM, a JWK, a JWKS or a secret. Throws InvalidValue. */
export function keysInFile(bytes: Uint8Array, algorithms: readonly Algorithm[]): TokenKey[] {
  const text = plainText(bytes);
  if (/^\s*\{\s*"/.test(text)) return usable(jwksIn(text).flatMap((jwk) => keyOfJwk(jwk, algorithms)), algorithms);
  if (algorithms.every(usesSecret)) return [secretKey(secretInFile(bytes), algorithms)];
  if (text.includes("PRIVATE KEY-----")) throw privateKeyGiven();
  const keys = Array.from(
    text.matchAll(PEM_BLOCK),
    ([pem, label]) =>
      publicKey(() => label === "CERTIFICATE" ? new X509Certificate(pem).publicKey : createPublicKey(pem), algorithms),
  );
  if (keys.length === 0) throw new InvalidValue(`${algorithms[0]} takes a public key in PEM, a JWK or a JWKS`);
  return usable(keys, algorithms);
}

/** Reads a provider's key set, in which a key that is no good does not spoil the others. Throws InvalidValue. */
export function publishedKeys(text: string, algorithms: readonly Algorithm[]): TokenKey[] {
  const asymmetric = algorithms.filter((name) => !usesSecret(name));
  const keys = jwksIn(text).flatMap((jwk) => {
    try {
      return keyOfJwk(jwk, asymmetric);
    } catch {
      return [];
    }
  });
  return keys.filter((key) => key.algorithms.length > 0);
}
