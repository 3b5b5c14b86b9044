/** Keys and tokens, made with node:crypto so that they owe nothing to the library that verifies them. */
import { Buffer } from "node:buffer";
import { createHmac, generateKeyPairSync, sign } from "node:crypto";

export const SECRET = "9f2c1b7e4a6d8035c2e1f0b9a7d64358";
export const now = () => Math.floor(Date.now() / 1000);

const KINDS = { ES256: ["ec", { namedCurve: "P-256" }], RS256: ["rsa", { modulusLength: 2048 }], EdDSA: ["ed25519"] };

export function makeKey(alg = "ES256", kid = undefined, kind = KINDS[alg]) {
  const { publicKey, privateKey } = generateKeyPairSync(...kind);
  const pem = publicKey.export({ type: "spki", format: "pem" });
  return { alg, kid, privateKey, pem, jwk: { ...publicKey.export({ format: "jwk" }), kid } };
}

export const secretKey = (secret = SECRET) => ({ alg: "HS256", secret });

export function tokenOf({ alg, kid, secret, privateKey }, claims = {}, header = {}) {
  const text = [{ alg, kid, ...header }, { sub: "ann", exp: now() + 3600, ...claims }]
    .map((part) => Buffer.from(JSON.stringify(part)).toString("base64url")).join(".");
  const signature = secret
    ? createHmac("sha256", secret).update(text).digest()
    : sign(alg === "EdDSA" ? null : "sha256", Buffer.from(text), { key: privateKey, dsaEncoding: "ieee-p1363" });
  return `${text}.${signature.toString("base64url")}`;
}

export const bearer = (token, headers = {}) => ({ headers: { Authorization: `Bearer ${token}`, ...headers } });
