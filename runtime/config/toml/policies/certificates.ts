/** Certificates that clients show to bext, and that bext shows to upstreams. */
import { z } from "zod";
import { pathValue } from "../values.ts";
import { checkReadable, defineKind } from "./kind.ts";

const MAX_INTERMEDIATES = 4;

export const clientCertificate = defineKind({
  type: "client_certificate",
  description: "Lets in the clients that show a certificate from a given authority.",
  keys: {
    ca: pathValue.describe("The authorities that sign clients' certificates, in PEM form."),
    crl: pathValue.optional().describe("Their lists of revoked certificates."),
    names: z.array(z.string().min(1)).min(1).optional().describe("The common names that may enter. Default: all."),
  },
  check: (policy) => checkReadable(policy, "ca", "crl"),
  server([policy, ...others], site) {
    const { ca, crl } = policy.settings;
    const { path } = site.file;
    if (!site.isHttps) {
      site.fail(["policies"], `the policy "${policy.name}" needs HTTPS, which this site does not have`);
    }
    const other = others.find(({ settings }) =>
      path(settings.ca) !== path(ca) || path(settings.crl ?? "") !== path(crl ?? "")
    );
    other?.fail(
      ["ca"],
      `"${policy.name}" and "${other.name}" are on one site, whose handshake comes before any route; ` +
        "give them the same ca and crl, and tell clients apart by names",
    );
    return [
      policy.at().line("ssl_verify_client", "optional"),
      policy.at().line("ssl_verify_depth", MAX_INTERMEDIATES),
      // The second keeps out the authorities that an included nginx.conf may trust.
      ["ssl_client_certificate", "ssl_trusted_certificate"].map((name) => policy.at("ca").line(name, path(ca))),
      crl !== undefined && policy.at("crl").line("ssl_crl", path(crl)),
    ];
  },
  route: ([policy]) => [
    policy.at().line("bext_require_certificate", "on"),
    policy.settings.names && policy.at("names").line("bext_certificate_names", ...policy.settings.names),
  ],
});

export const upstreamCertificate = defineKind({
  type: "upstream_certificate",
  description: "Shows a certificate to an https:// upstream.",
  keys: {
    certificate: pathValue.describe("The certificate to show, with its chain, in PEM form."),
    key: pathValue.describe("Its private key."),
    ca: pathValue.optional().describe(
      "The authorities that sign the upstream's certificate, in place of proxy_verify.",
    ),
    name: z.string().regex(/^[\w.-]+$/, "expected a host name").optional()
      .describe("The name that the upstream's certificate must have. Default: the Host that it is sent."),
  },
  check: (policy) => checkReadable(policy, "certificate", "key", "ca"),
  route([policy], route) {
    if (route.content.kind !== "proxy") return [];
    if (!route.content.isTls) {
      const mend = "use an https:// upstream, or lift it with without_policies";
      route.fail(["proxy"], `the policy "${policy.name}" cannot show a certificate over plain HTTP; ${mend}`);
    }
    const { certificate, key, name, ca } = policy.settings;
    const { path } = policy.file;
    return [
      policy.at("certificate").line("proxy_ssl_certificate", path(certificate)),
      policy.at("key").line("proxy_ssl_certificate_key", path(key)),
      ca !== undefined && [
        policy.at("ca").line("proxy_ssl_verify", "on"),
        policy.at("ca").line("proxy_ssl_trusted_certificate", path(ca)),
      ],
      name !== undefined && policy.at("name").line("proxy_ssl_name", name),
    ];
  },
});
