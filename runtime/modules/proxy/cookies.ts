/** `proxy_cookie_domain`, `proxy_cookie_path` and `proxy_cookie_flags`: rewrite the upstream's Set-Cookie headers. */
import { lowerAscii } from "../../common/bytes.ts";
import { oneOf } from "../../config/values.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Place } from "../../pipeline/module.ts";
import { type Template, template } from "../../pipeline/template.ts";
import { firstReplacement, replaceMatch, type Replacement } from "./replacement.ts";

interface FlagRule {
  matches(name: string, exchange: Exchange): boolean;
  flags: Template[];
}

export interface CookieRules {
  cookieDomains: (Replacement | undefined)[] | undefined;
  cookiePaths: (Replacement | undefined)[] | undefined;
  cookieFlags: (FlagRule | undefined)[] | undefined;
}

/** An attribute without "=" has no value. */
type Attribute = [name: string, value?: string];

const SAME_SITE = ["Strict", "Lax", "None"];
const cookieFlag = oneOf(
  ...["secure", "httponly", "nosecure", "nohttponly", "nosamesite"],
  ...SAME_SITE.map((value) => `samesite=${value.toLowerCase()}`),
);

export function readDomainRule([from, to]: string[], place: Place): Replacement {
  if (from[0] === "~") return replaceMatch(place.load.pattern(from.slice(1), true), template(to, place));
  const [domain, replacement] = [from, to].map((text) => template(text.replace(/^\./, ""), place));
  return (value, exchange) => {
    const dot = value[0] === "." ? "." : "";
    const isSame = lowerAscii(value.slice(dot.length)) === lowerAscii(domain.render(exchange));
    return isSame ? dot + replacement.render(exchange) : undefined;
  };
}

export function readFlagRule([cookie, ...words]: string[], place: Place): FlagRule {
  const flags = words.map((word) => template(word, place));
  for (const { isConstant, source } of flags) if (isConstant && source) cookieFlag(source);
  if (cookie[0] === "~") {
    const pattern = place.load.pattern(cookie.slice(1), true);
    return { matches: (name, exchange) => exchange.match(pattern, name), flags };
  }
  const wanted = template(cookie, place);
  return { matches: (name, exchange) => lowerAscii(name) === lowerAscii(wanted.render(exchange)), flags };
}

function parseAttribute(text: string): Attribute {
  const trim = (part: string): string => part.replace(/^ +|(?<! ) +$/g, "");
  const equals = text.indexOf("=");
  return equals < 0 ? [trim(text)] : [trim(text.slice(0, equals)), trim(text.slice(equals + 1))];
}

function applyFlags(attributes: Attribute[], flags: readonly string[]): Attribute[] {
  const sameSite = SAME_SITE.find((value) => flags.includes(`samesite=${value.toLowerCase()}`));
  const wanted = new Map<string, Attribute>();
  if (flags.includes("secure")) wanted.set("secure", ["Secure"]);
  if (flags.includes("httponly")) wanted.set("httponly", ["HttpOnly"]);
  if (sameSite) wanted.set("samesite", ["SameSite", sameSite]);
  const missing = new Map(wanted);
  const kept = attributes.flatMap((attribute): Attribute[] => {
    const key = attribute[0].toLowerCase();
    const replacement = wanted.get(key);
    missing.delete(key);
    if (replacement) return [key === "samesite" ? replacement : attribute];
    return flags.includes(`no${key}`) ? [] : [attribute];
  });
  return [...kept, ...missing.values()];
}

export function rewriteCookie(header: string, rules: CookieRules, exchange: Exchange): string {
  const [cookie, ...original] = header.split(";").map(parseAttribute);
  if (cookie[1] === undefined) return header;
  let attributes = original.map(([name, value]): Attribute => {
    const key = name.toLowerCase();
    const replacements = key === "domain" ? rules.cookieDomains : key === "path" ? rules.cookiePaths : undefined;
    return [name, value === undefined ? value : firstReplacement(replacements, value, exchange) ?? value];
  });
  const flags = rules.cookieFlags?.find((rule) => rule?.matches(cookie[0], exchange))?.flags;
  if (flags) attributes = applyFlags(attributes, flags.map((flag) => flag.render(exchange).toLowerCase()));
  const format = (all: Attribute[]): string =>
    [cookie, ...all].map(([name, value]) => value === undefined ? name : `${name}=${value}`).join("; ");
  // A cookie that no rule changes keeps its spacing.
  return format(attributes) === format(original) ? header : format(attributes);
}
