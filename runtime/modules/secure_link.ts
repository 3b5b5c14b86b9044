import { createHash } from "node:crypto";
import { decodeBase64 } from "../common/base64.ts";
import { isSameSecret } from "../common/secret.ts";
import { InvalidValue } from "../config/tree.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import { oncePerRequest } from "../pipeline/lazy_variable.ts";
import { ANY_BLOCK, defineModule, one, type Place, type Settings } from "../pipeline/module.ts";
import type { Scope } from "../pipeline/scope.ts";
import { type Template, template } from "../pipeline/template.ts";

/** Of an MD5 digest in base64, with padding. */
const MAX_SIGNATURE = 24;

/** A value, and how deep its block lies: the innermost block decides which of the two modes holds. */
interface Placed<T> {
  value: T;
  depth: number;
}

function depthOf({ parent }: Scope): number {
  return parent ? depthOf(parent) + 1 : 0;
}

function readExpression(source: string, place: Place): Placed<Template> {
  return { value: template(source, place), depth: depthOf(place.scope) };
}

function readSecret(value: string, { scope }: Place): Placed<string> {
  if (scope.find("secure_link") || scope.find("secure_link_md5")) {
    throw new InvalidValue('"secure_link_secret" cannot be mixed with "secure_link" and "secure_link_md5"; keep one');
  }
  return { value, depth: depthOf(scope) };
}

const DIRECTIVES = {
  secure_link: { contexts: ANY_BLOCK, args: one(readExpression) },
  secure_link_md5: { contexts: ANY_BLOCK, args: one(readExpression) },
  secure_link_secret: { contexts: ANY_BLOCK, args: one(readSecret) },
} as const;

function expiryOf(): { text?: string } {
  return {};
}

/** For `/prefix/hash/link`: the link, if the hash is that of link and secret. */
function linkInUri({ request }: Exchange, secret: string): string | undefined {
  const [, hash, link] = /^\/[^/]*\/([\da-f]{32})\/(.+)$/is.exec(request.target) ?? [];
  if (link === undefined) return undefined;
  const expected = createHash("md5").update(link + secret, "latin1").digest("hex");
  return isSameSecret(hash.toLowerCase(), expected) ? link : undefined;
}

/** For `signature` or `signature,expiry`: "1" if it is right, "0" if it is right but has expired. */
function checkSignature(exchange: Exchange, claim: Template, signed: Template): string | undefined {
  const [, signature, expiry] = /^([^,]*)(?:,(0*[1-9]\d{0,17}))?$/.exec(claim.render(exchange)) ?? [];
  if (signature === undefined || signature.length > MAX_SIGNATURE) return undefined;
  exchange.main.note(expiryOf).text = expiry;
  const expected = createHash("md5").update(signed.render(exchange), "latin1").digest("binary");
  if (!isSameSecret(decodeBase64(signature, "base64url") ?? "", expected)) return undefined;
  return expiry !== undefined && Number(expiry) < Math.floor(Date.now() / 1000) ? "0" : "1";
}

function checkLink(exchange: Exchange, settings: Settings<typeof DIRECTIVES>): string | undefined {
  const { secure_link_secret: secret } = settings;
  const [claim, signed] = [settings.secure_link, settings.secure_link_md5].map((expression) =>
    expression && expression.depth > (secret?.depth ?? 0) ? expression.value : undefined
  );
  if (claim || signed) return claim && signed && checkSignature(exchange, claim, signed);
  return secret && linkInUri(exchange, secret.value);
}

/** Checks that a link was signed with the site's secret and has not expired. `$secure_link` has the result. */
export const secureLink = defineModule({
  name: "secure_link",
  directives: DIRECTIVES,
  variables: {
    secure_link: oncePerRequest(checkLink),
    secure_link_expires: ({ main }) => main.note(expiryOf).text,
  },
});
