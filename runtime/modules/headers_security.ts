import { invalid, oneOf, splitOption } from "../config/values.ts";
import type { Header } from "../http/reply.ts";
import { ANY_BLOCK, between, defineModule } from "../pipeline/module.ts";

const HSTS = "Strict-Transport-Security";

/** Each option's header, its value under "on", which suits sites that nobody has prepared for it, and under "strict". */
const PRESETS = new Map<string, [name: string, on: string, strict: string]>([
  ["hsts", [HSTS, "max-age=31536000", "max-age=63072000; includeSubDomains"]],
  ["csp", [
    "Content-Security-Policy",
    "base-uri 'self'; object-src 'none'",
    "default-src 'self'; base-uri 'self'; form-action 'self'; object-src 'none'",
  ]],
  ["frame", ["X-Frame-Options", "SAMEORIGIN", "DENY"]],
  ["content_type", ["X-Content-Type-Options", "nosniff", "nosniff"]],
  ["referrer", ["Referrer-Policy", "strict-origin-when-cross-origin", "no-referrer"]],
  ["opener", ["Cross-Origin-Opener-Policy", "same-origin-allow-popups", "same-origin"]],
  ["resource", ["Cross-Origin-Resource-Policy", "same-site", "same-origin"]],
  ["embedder", ["Cross-Origin-Embedder-Policy", "off", "require-corp"]],
  ["permissions", ["Permissions-Policy", "off", "camera=(), geolocation=(), microphone=()"]],
]);

function readPreset([preset, ...options]: string[]): Header[] {
  const column = oneOf("on", "strict", "off")(preset);
  if (column === "off") return options.length === 0 ? [] : invalid(options[0], 'nothing after "off"');
  const chosen = new Map(options.map(splitOption));
  for (const [option, value] of chosen) {
    oneOf(...PRESETS.keys())(option);
    if (value === "") invalid(option, `${option}=VALUE or ${option}=off`);
  }
  return [...PRESETS].map((
    [option, [name, on, strict]],
  ): Header => [name, chosen.get(option) ?? (column === "on" ? on : strict)]).filter(([, value]) => value !== "off");
}

/** Adds the headers that harden a site in browsers, each to the answers that do not have it already. */
export const securityHeaders = defineModule({
  name: "security headers",
  directives: { bext_security_headers: { contexts: ANY_BLOCK, args: between(1, Infinity, readPreset) } },
  filter: ({ bext_security_headers: headers = [] }) => {
    const all = headers.map((header) => ({ header, key: header[0].toLowerCase(), needsTls: header[0] === HSTS }));
    return all.length > 0 && ((reply, { peer }) => {
      for (const { header, key, needsTls } of all) {
        if ((!needsTls || peer.scheme === "https") && reply.header(key) === undefined) reply.headers.push(header);
      }
    });
  },
});
