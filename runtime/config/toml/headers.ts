/** Headers that are set and removed, both ways, and the security preset. */
import { join } from "node:path";
import { z } from "zod";
import type { Entries } from "../tree_builder.ts";
import { definePart, type File, type Route, type RouteOf, type Table, type Values } from "./part.ts";

const NAME = /^\w[\w!#%&'+.^`|~-]*$/;
const NAME_OR_PREFIX = /^\w[\w!#%&'+.^`|~-]*\*?$/;
/** A proxy writes or drops these itself, whatever the request holds. */
const PROXY_OWN = /^(host|proxy|forwarded|x-real-ip|x-forwarded-\w+|x-(original|rewrite)-url)$/i;

const value = z.string().regex(/^[^\0-\x08\n-\x1f\x7f]+$/, "expected some text on one line");
const byName = z.record(z.string().regex(NAME, 'expected a header\'s name, such as "X-Team"'), value);

const edits = z.strictObject({
  set: byName.describe("Headers to set, replacing any of the same name. Values are taken as they are."),
  variables: byName.describe('Like "set", with variables such as $remote_addr in the values.'),
  remove: z.array(z.string().regex(NAME_OR_PREFIX, 'expected a name such as "X-Powered-By" or "X-Debug-*"'))
    .describe('Headers to remove. A name may end in "*".'),
}).partial();

const preset = z.union([z.boolean(), z.literal("strict")], 'expected true, false or "strict"');
const policy = (header: string): z.ZodType<string | false> =>
  z.union([value, z.literal(false)], "expected the header's value, or false").describe(`${header}, or false for none.`);

const security = z.strictObject({
  preset: preset.describe("The values to start from. Default: the site's, or else true."),
  hsts: policy("Strict-Transport-Security"),
  csp: policy("Content-Security-Policy"),
  frame: policy("X-Frame-Options"),
  content_type: policy("X-Content-Type-Options"),
  referrer: policy("Referrer-Policy"),
  opener: policy("Cross-Origin-Opener-Policy"),
  resource: policy("Cross-Origin-Resource-Policy"),
  embedder: policy("Cross-Origin-Embedder-Policy"),
  permissions: policy("Permissions-Policy"),
}).partial();

const KEYS = {
  route: {
    headers: edits.describe("Changes to the headers of every answer. A route's follow its site's."),
    request_headers: edits.describe("Changes to the headers that PHP, a proxy or an app gets."),
    security_headers: z.union(
      [preset.transform((preset) => ({ preset })), security],
      'expected true, false, "strict" or a table',
    )
      .describe('Headers that harden the site in browsers: true, "strict", or a table that changes some of them.'),
  },
};

type Layer = Table<Values<typeof KEYS.route>>;

/** In the order in which they apply. An empty value removes. */
function editsOf(layer: Layer, key: "headers" | "request_headers", file: File) {
  const { remove = [], set = {}, variables = {} } = layer.settings[key] ?? {};
  return [
    ...remove.map((name, index) => ({ b: layer.at(key, "remove", index), name, value: "" })),
    ...Object.entries(set).map(([name, text]) => ({ b: layer.at(key, "set", name), name, value: file.literal(text) })),
    ...Object.entries(variables).map(([name, value]) => ({ b: layer.at(key, "variables", name), name, value })),
  ];
}

function answerHeaders(layer: Layer, file: File): Entries {
  return editsOf(layer, "headers", file).map(({ b, name, value }) =>
    value ? b.line("more_set_headers", `${name}: ${value}`) : b.line("more_clear_headers", name)
  );
}

/** An app keeps one copy of a page for its address, whichever route it was reached by. */
function sharesPages({ content, layers, site, file }: Route): boolean {
  if (content.kind !== "app") return false;
  const { routes = [], ...own } = site.settings as { app?: string; routes?: { app?: string }[] };
  const mounts = [own, ...routes].filter(({ app }) =>
    app !== undefined && join(file.path(app), "public") === content.root
  );
  const isConditional = layers.some(({ settings }) => "when" in settings || "unless" in settings);
  return isConditional || (content.strippedPrefix !== undefined && mounts.length > 1);
}

function requestHeaders(route: RouteOf<typeof KEYS>): Entries {
  const { layers, file } = route;
  const isProxy = route.content.kind === "proxy";
  const ofRoutes = new Set(sharesPages(route) ? layers.slice(1) : []);
  const all = layers.flatMap((layer) =>
    editsOf(layer, "request_headers", file).map((edit) => ({ ...edit, isPersonal: edit.value && ofRoutes.has(layer) }))
  );
  const forProxy = new Map(
    all.filter(({ name }) => isProxy && PROXY_OWN.test(name)).map((edit) => [edit.name.toLowerCase(), edit]),
  );
  return [
    // For a proxy, Host is only the upstream's business.
    all.filter(({ name }) => !isProxy || name.toLowerCase() !== "host")
      .map(({ b, name, value, isPersonal }) =>
        b.line("bext_request_header", name, value, ...isPersonal ? ["personal"] : [])
      ),
    [...forProxy.values()].map(({ b, name, value }) => b.line("proxy_set_header", name, value)),
  ];
}

function securityHeaders(layers: readonly Layer[]): Entries {
  const last = layers.findLast(({ settings }) => settings.security_headers);
  const merged: z.output<typeof security> = Object.assign(
    {},
    ...layers.map((layer) => layer.settings.security_headers),
  );
  const { preset = true, ...changes } = merged;
  const options = Object.entries(changes).map(([name, value]) => `${name}=${value || "off"}`);
  const args = preset ? [preset === true ? "on" : preset, ...options] : ["off"];
  return [last?.at("security_headers").line("bext_security_headers", ...args)];
}

/** The site's own stand in the server, so that redirects made before a route is chosen have them too. */
export const headers = definePart({
  keys: KEYS,
  server: (site) => [answerHeaders(site, site.file), securityHeaders([site])],
  route(route): Entries {
    const { layers, file } = route;
    const routes = layers.slice(1);
    return [
      routes.map((layer) => answerHeaders(layer, file)),
      routes.some(({ settings }) => settings.security_headers) && securityHeaders(layers),
      requestHeaders(route),
    ];
  },
});
