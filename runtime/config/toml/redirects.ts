/** Redirects by path, by host and by status. */
import { domainToASCII } from "node:url";
import { z } from "zod";
import type { Directive } from "../tree.ts";
import type { Entries, TreeBuilder } from "../tree_builder.ts";
import { definePart, type PathMatch, type RouteOf } from "./part.ts";

const path = z.string().regex(/^\/[^?#]*$/, 'expected a path that starts with "/", without "?" or "#"');
const errorStatus = z.int().min(400).max(599);

const redirect = z.strictObject({
  from: path.optional().describe("The exact path to redirect."),
  prefix: path.optional().describe(
    "Redirects this path and all below it. The rest of the path is added to the target.",
  ),
  regex: z.string().min(1).optional().describe("A pattern for the decoded path. The target can use $1 and $name."),
  to: z.string().min(1).describe("A path, or a URL with its host written out."),
  status: z.literal([301, 302, 303, 307, 308]).optional().describe("Default: 301, or 302 with `on`."),
  keep_query: z.boolean().optional().describe("Whether the request's query is added to the target. Default: true."),
  on: z.union([errorStatus, z.array(errorStatus).min(1)], "expected a status from 400 to 599, or a list of them")
    .optional().describe("Redirects only a request that would be answered with one of these statuses."),
}).refine(({ from, prefix, regex, on }) => {
  const given = [from, prefix, regex].filter((value) => value !== undefined).length;
  return given === 1 || (given === 0 && on !== undefined);
}, "a redirect needs exactly one of from, prefix and regex");

const KEYS = {
  site: {
    canonical_host: z.string().min(1)
      .describe('Redirects the site\'s other domains to this one, such as "example.com", keeping path and query.'),
  },
  route: { redirects: z.array(redirect).describe("An exact path beats the longest prefix, which beats a pattern.") },
};

type Redirect = z.infer<typeof redirect>;
type Route = RouteOf<typeof KEYS>;

function selectorOf({ from, prefix, regex = "^" }: Redirect): string {
  return from ? `exact=${from}` : prefix ? `prefix=${prefix}` : `regex=${regex}`;
}

function lineOf(redirect: Redirect, b: TreeBuilder): Directive {
  const { to, status, keep_query = true, on } = redirect;
  const rule = [selectorOf(redirect), to, ...status ? [status] : [], ...keep_query ? [] : ["drop_query"]];
  return on ? b.line("bext_redirect_on", [on].flat().join(), ...rule) : b.line("bext_redirect", ...rule);
}

/** It errs towards yes: a path may be escaped, or be written after a front controller. */
function mayCover({ kind, text }: PathMatch, path: string): boolean {
  return kind === "regex" || path.includes("%") || path.includes(text);
}

/**
 * A site's rules stand in each of its routes, so that policies come first. An exact path, of which there may be
 * thousands, is left out of a route that it cannot reach.
 */
function redirectLines({ layers }: Route): Entries {
  const keyOf = (redirect: Redirect): string => `${redirect.on} ${selectorOf(redirect)}`;
  const overridden = new Set<string>();
  return layers.toReversed().map(({ settings: { redirects = [] }, match, at, fail }) => {
    const lines = redirects.map((redirect, index) => {
      const { from } = redirect;
      if (from && !mayCover(match, from)) {
        fail(["redirects", index], `"${from}" is outside this route; write the whole path, or move it to the site`);
      }
      const isReachable = !from || layers.every((layer) => mayCover(layer.match, from));
      return isReachable && !overridden.has(keyOf(redirect)) && lineOf(redirect, at("redirects", index));
    });
    for (const redirect of redirects) overridden.add(keyOf(redirect));
    return lines;
  });
}

function inAscii(host: string): string {
  return host.replace(/[^/:]*[^\x00-\x7f][^/:]*/, (name) => domainToASCII(name) || name);
}

export const redirectsPart = definePart({
  keys: KEYS,
  server: ({ settings: { canonical_host: host }, at }) => [
    host !== undefined && at("canonical_host").line("bext_canonical_host", inAscii(host)),
  ],
  route: redirectLines,
});
