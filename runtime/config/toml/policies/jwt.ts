import { z } from "zod";
import { durationValue, pathValue } from "../values.ts";
import { defineKind, headerName } from "./kind.ts";
import { COMMON_KEYS, declare, nameOf, text, texts } from "./sign_in.ts";

const oneOrMore = z.union([text, texts], "expected some text, or a list");

export const jwt = defineKind({
  type: "jwt",
  description: "Lets in requests that carry a valid JSON Web Token.",
  keys: {
    algorithms: texts.describe('The algorithms that a token may be signed with, such as ["RS256"].'),
    key_file: pathValue.optional().describe("Public keys or certificates in PEM, a JWK, a JWKS, or a secret."),
    secret: text.optional().describe("For HS256, of 32 bytes or more."),
    jwks_url: text.optional().describe("Where the provider publishes its keys."),
    jwks_cache: durationValue.optional().describe('How long fetched keys are used at most. Default: "10m".'),
    jwks_retry: durationValue.optional().describe('The least time between two fetches of the keys. Default: "10s".'),
    issuer: oneOrMore.optional().describe('What "iss" must be.'),
    audience: oneOrMore.optional().describe('What "aud" must hold.'),
    require_expiry: z.boolean().optional().describe('Whether a token without "exp" is refused. Default: true.'),
    leeway: durationValue.optional().describe('How far the issuer\'s clock may be off. Default: "30s".'),
    token_from: z.strictObject({
      header: headerName.optional().describe("A request header."),
      cookie: text.optional().describe("A cookie's name."),
      query: text.optional().describe("A query argument."),
    }).refine((places) => Object.keys(places).length > 0, "expected header, cookie or query").optional()
      .describe('Where the token is. Default: { header = "Authorization" }.'),
    realm: text.optional().describe('For WWW-Authenticate. Default: "api".'),
    ...COMMON_KEYS,
  },
  readsAuthorization: ({ settings: { token_from: places } }) =>
    !places || (Object.keys(places).length === 1 && places.header?.toLowerCase() === "authorization"),
  check: (policy) => declare(policy, "bext_jwt_policy"),
  route: ([policy]) => [policy.at().line("bext_jwt", nameOf(policy))],
});
