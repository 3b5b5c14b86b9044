/** A site's certificate: from an ACME authority, or from files. */
import { z } from "zod";
import type { Entries } from "../tree_builder.ts";
import type { Address } from "./listeners.ts";
import type { FileOf, SiteOf } from "./part.ts";
import { linesOf, tableWithin } from "./tables.ts";
import { durationValue, oneOrMore, onOff, pathValue } from "./values.ts";

export const HTTPS_KEYS = {
  top: {
    acme: z.strictObject({
      email: oneOrMore(z.string()).describe("Whom the authority may write to."),
      directory: z.string().describe("The authority's ACME directory. Default: Let's Encrypt."),
      ca_file: pathValue.describe("The roots to trust for the connection to the directory."),
      retry: durationValue.describe("The wait after a first failure. Default: 1m."),
      store: pathValue.describe("Where keys and certificates are kept. Default: .bext/certificates."),
    }).partial().describe("Where automatic certificates come from."),
  },
  site: {
    https: z.union([
      z.boolean(),
      z.strictObject({
        certificate: pathValue.describe("A PEM file with the certificate and its chain, instead of an automatic one."),
        key: pathValue.describe("The PEM file with its private key."),
        redirect: z.boolean().describe("Whether plain HTTP is redirected. Default: true."),
        http2: z.boolean().describe("Default: true."),
      }).partial(),
    ]).describe(
      "Whether and how the site speaks HTTPS. Default: with an automatic certificate, unless it has `listen`.",
    ),
  },
};

type HttpsSite = SiteOf<typeof HTTPS_KEYS>;

export function certificateStore(file: FileOf<typeof HTTPS_KEYS>): Entries {
  const store = file.settings.acme?.store;
  return [store !== undefined && file.at("acme", "store").line("bext_certificate_dir", file.path(store))];
}

function automatic({ file, domains, at, fail }: HttpsSite, redirects: boolean): Entries {
  if (domains.every((domain) => domain[0] === "*" && !domain.endsWith(".localhost"))) {
    fail(
      ["domains"],
      "a wildcard gets no automatic certificate; list the names, bring a certificate, or set https = false",
    );
  }
  const { ca_file, ...acme } = file.settings.acme ?? {};
  return [
    at("domains").line("bext_auto_https", "on"),
    at("https").line("bext_https_redirect", onOff(redirects)),
    linesOf(tableWithin(file, ["acme"], { ...acme, ca_file: ca_file && file.path(ca_file) }), {
      email: "bext_acme_contact",
      directory: "bext_acme_directory",
      ca_file: "bext_acme_ca_file",
      retry: "bext_acme_retry",
    }),
  ];
}

export function httpsDirectives(site: HttpsSite, addresses: readonly Address[]): Entries {
  const { file, settings: { https }, at } = site;
  const port = addresses.find(({ isTls }) => isTls)?.port;
  if (port === undefined) return [];
  const { certificate, key, redirect = true, http2 = true } = typeof https === "object" ? https : {};
  const b = at("https");
  const versions = b.line("http2", onOff(http2));
  if (!certificate && !key) return [versions, automatic(site, redirect)];
  if (!certificate || !key) return site.fail(["https"], 'https needs both "certificate" and "key", or neither');
  const target = `https://$host${port === 443 ? "" : `:${port}`}$request_uri`;
  return [
    versions,
    at("https", "certificate").line("ssl_certificate", file.path(certificate)),
    at("https", "key").line("ssl_certificate_key", file.path(key)),
    redirect && b.block("if", ["($scheme", "=", "http)"], [b.line("return", 308, target)]),
  ];
}
