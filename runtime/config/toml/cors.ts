/** Which other origins' pages may call a site or a route. */
import { z } from "zod";
import type { Directive } from "../tree.ts";
import { definePart, type Table, type Values } from "./part.ts";
import { durationValue } from "./values.ts";

const names = z.array(z.string().min(1));
const origin = z.string().regex(/^\*$|^[^=]+:\/\/[^=]+$/, 'expected "*" or an origin such as "https://example.com"');

const KEYS = {
  route: {
    cors: z.union([
      z.literal(false),
      z.strictObject({
        methods: names.describe("Default: GET, HEAD, POST, PUT, PATCH and DELETE."),
        headers: names.describe("The request headers that pages may send. Default: any."),
        expose: names.describe("The answer's headers that pages may read."),
        credentials: z.boolean().describe("Whether pages may send cookies."),
        max_age: durationValue.describe('How long a browser may remember a preflight. Default: "10m".'),
      }).partial().extend({
        origins: z.array(origin).min(1).describe('Such as "https://example.com", "https://*.example.com" or "*".'),
      }),
    ], 'expected false, or a table such as { origins = ["https://example.com"] }').describe(
      "Lets pages of other origins call. A route's replaces its site's, and false turns it off.",
    ),
  },
};

function corsLine(table: Table<Values<typeof KEYS.route>>): Directive | undefined {
  if (table.settings.cors === undefined) return undefined;
  if (table.settings.cors === false) return table.at("cors").line("bext_cors", "off");
  const { origins, credentials, ...rest } = table.settings.cors;
  const options = Object.entries(rest).map(([name, value]) => `${name}=${value}`);
  return table.at("cors").line("bext_cors", ...origins, ...options, ...credentials ? ["credentials"] : []);
}

export const cors = definePart({
  keys: KEYS,
  server: (site) => [corsLine(site)],
  route: (route) => [route.settings.cors !== route.site.settings.cors && corsLine(route)],
});
