/** What a site is called, whose it is, and where its logs go. */
import { domainToASCII } from "node:url";
import { z } from "zod";
import { definePart } from "./part.ts";
import { pathValue } from "./values.ts";

/** In `domains`: the site also takes every name that no other site has. */
export const ANY_DOMAIN = "*";

const DOMAIN = /^(\*\.)?[a-z\d_-]+(\.[a-z\d_-]+)*$|^\[[\da-f:.]+\]$/;

/** As a browser sends it. Empty if it is no name. */
function hostForm(written: string): string {
  if (written === ANY_DOMAIN) return written;
  const [, wildcard = "", name] = /^(\*\.)?(.*?)\.?$/s.exec(written) ?? [];
  const domain = /[/?#\\\s]/.test(name) ? "" : wildcard + domainToASCII(name);
  return DOMAIN.test(domain) ? domain : "";
}

const domain = z.string()
  .refine(hostForm, 'expected a name such as "example.com" or "*.example.com", without scheme, port or path')
  .transform(hostForm);

export const DOMAINS = z.array(domain).min(1, "expected at least one name")
  .describe('The names that the site answers to. "*.example.com" covers subdomains, and "*" all other names.');

const logFile = z.union([pathValue, z.literal(false)]);

export const serving = definePart({
  keys: {
    site: {
      client: z.string().min(1).describe("Whose site it is. The admin API and the metrics group sites by this."),
      error_log: pathValue.describe("A file for this site's errors."),
    },
    route: {
      access_log: logFile.describe("A file for these requests, instead of the server's log, or false for none."),
    },
  },
  server({ settings: { client, access_log, error_log }, file, at }) {
    return [
      client !== undefined && at("client").line("bext_client", client),
      error_log !== undefined && at("error_log").line("error_log", file.path(error_log), "warn"),
      access_log !== undefined && at("access_log").line("access_log", access_log ? file.path(access_log) : "off"),
    ];
  },
  route({ settings: { access_log }, site, file, at }) {
    const isOwn = access_log !== undefined && access_log !== site.settings.access_log;
    return [isOwn && at("access_log").line("access_log", access_log ? file.path(access_log) : "off")];
  },
});
