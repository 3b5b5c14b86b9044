/** `[admin]`: the listener for health checks, metrics and the admin API. */
import { z } from "zod";
import { didYouMean } from "../../common/suggest.ts";
import type { Directive } from "../tree.ts";
import type { Entries } from "../tree_builder.ts";
import { definePart, type FileOf, type KeyPath } from "./part.ts";
import { text, texts } from "./policies/sign_in.ts";
import { pathValue } from "./values.ts";

const TOKEN_KEYS = {
  token: text.optional().describe("A bearer token for the API, of 16 characters or more."),
  token_file: pathValue.optional().describe("A file that holds such a token."),
};

const NAMED_TOKEN = z.strictObject({
  name: text.describe("Whom the log names for the changes that this token makes."),
  ...TOKEN_KEYS,
  read_only: z.boolean().optional().describe("Whether it may only look. Default: false."),
}).refine(({ token, token_file }) => !token !== !token_file, "expected either token or token_file");

const KEYS = {
  top: {
    admin: z.strictObject({
      listen: z.union([text, z.int()], 'expected a port, "address:port" or "unix:/path"').optional()
        .describe('A port on loopback, "address:port" or "unix:/path". Default: "127.0.0.1:9180".'),
      ...TOKEN_KEYS,
      tokens: z.array(NAMED_TOKEN).optional().describe("Further tokens, each with a name."),
      jwt: text.optional().describe('A policy of type "jwt", whose tokens may use the API.'),
      read_only_jwt: text.optional().describe('A policy of type "jwt", whose tokens may only look.'),
      allow: texts.optional().describe("The only addresses and ranges that may connect. Default: all."),
      deny: texts.optional().describe("Addresses and ranges that may not connect, even if allowed."),
      hosts: texts.optional().describe("Names that the listener is reached by, besides its address and localhost."),
      certificate: pathValue.optional().describe("A certificate in PEM, with which the listener speaks TLS."),
      key: pathValue.optional().describe("The certificate's private key."),
      metrics: z.enum(["auto", "open", "token", "off"]).optional()
        .describe('Whether /metrics needs a token. Default: "auto", which asks for one unless the listener is local.'),
      hub: z.boolean().optional().describe("Whether other machines may report their sites here. Default: false."),
      hub_dir: pathValue.optional().describe('Where the hub keeps what they report. Default: ".bext/hub".'),
    }).describe("A listener for health checks, metrics and the admin API. Without this table there is none."),
  },
};

type AdminFile = FileOf<typeof KEYS>;
type TokenTable = Partial<z.output<typeof NAMED_TOKEN>>;

function tokenLines(file: AdminFile, at: KeyPath, { token, token_file, name, read_only }: TokenTable): Entries {
  const options = [...name ? [`name=${name}`] : [], ...read_only ? ["read_only"] : []];
  return [
    !!token && file.at(...at, "token").line("bext_admin_token", token, ...options),
    !!token_file && file.at(...at, "token_file").line("bext_admin_token_file", file.path(token_file), ...options),
  ];
}

function jwtLine(file: AdminFile, key: string, name: string, ...options: string[]): Directive {
  const { policies = {} } = file.settings as { policies?: Record<string, { type: string }> };
  const known = Object.keys(policies).filter((each) => policies[each].type === "jwt");
  if (!known.includes(name)) {
    const mend = didYouMean(name, known) || `; add a [policies.${name}] table with type = "jwt"`;
    file.fail(["admin", key], `there is no JWT policy "${name}"${mend}`);
  }
  return file.at("admin", key).line("bext_admin_jwt", file.name("policy", name), ...options);
}

function tlsLine(file: AdminFile, certificate: string | undefined, key: string | undefined): Directive | undefined {
  if (!certificate && !key) return undefined;
  if (!certificate || !key) file.fail(["admin", key ? "key" : "certificate"], "TLS needs both certificate and key");
  return file.at("admin", "certificate").line("bext_admin_tls", file.path(certificate), file.path(key));
}

export const admin = definePart({
  keys: KEYS,
  http(file) {
    if (!file.settings.admin) return [];
    const {
      listen,
      tokens = [],
      jwt,
      read_only_jwt,
      allow,
      deny,
      hosts,
      certificate,
      key,
      metrics,
      hub,
      hub_dir,
      ...own
    } = file.settings.admin;
    const address = listen === undefined ? [] : [`${listen}`.replace(/(?<=^unix:).+/s, (path) => file.path(path))];
    return [
      file.at("admin", "listen").line("bext_admin", ...address),
      tokenLines(file, ["admin"], own),
      tokens.map((token, index) => tokenLines(file, ["admin", "tokens", index], token)),
      !!jwt && jwtLine(file, "jwt", jwt),
      !!read_only_jwt && jwtLine(file, "read_only_jwt", read_only_jwt, "read_only"),
      allow && file.at("admin", "allow").line("bext_admin_allow", ...allow),
      deny && file.at("admin", "deny").line("bext_admin_deny", ...deny),
      hosts && file.at("admin", "hosts").line("bext_admin_host", ...hosts),
      tlsLine(file, certificate, key),
      metrics && file.at("admin", "metrics").line(metrics === "off" ? "bext_metrics" : "bext_admin_metrics", metrics),
      hub !== undefined && file.at("admin", "hub").line("bext_admin_hub", hub ? "on" : "off"),
      !!hub_dir && file.at("admin", "hub_dir").line("bext_admin_hub_dir", file.path(hub_dir)),
    ];
  },
});
