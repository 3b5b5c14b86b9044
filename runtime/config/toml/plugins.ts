/** The chain of Hono middleware around a site or a route. */
import { z } from "zod";
import { definePart } from "./part.ts";
import { linesOf } from "./tables.ts";
import { durationValue } from "./values.ts";

const name = z.string().regex(/^(?!off$)./, "expected a file or a package; inherit_plugins = false drops the site's")
  .describe('A file such as "./plugins/audit.ts", an npm package, or Hono\'s own, such as "hono/etag".');
const config = z.record(z.string(), z.unknown()).describe("What the plugin's function is called with.");
const plugin = z.union(
  [name.transform((use) => ({ use, config: {} })), z.strictObject({ use: name, config: config.default({}) })],
  'expected a name, or a table such as { use = "hono/cors", config = { origin = "https://example.com" } }',
);

export const plugins = definePart({
  keys: {
    route: {
      plugins: z.array(plugin).describe("Hono middleware, the outermost first. A route's run inside its site's."),
      inherit_plugins: z.boolean().describe("False leaves out the plugins of the site and of enclosing routes."),
      plugin_timeout: durationValue.describe(
        "How long the plugins may take before the content, and after it. Default: 30s.",
      ),
    },
  },
  route(route) {
    const { layers, file } = route;
    const start = Math.max(0, layers.findLastIndex(({ settings }) => settings.inherit_plugins === false));
    const chain = layers.slice(start).map((layer) =>
      layer.settings.plugins?.map(({ use, config }, index) =>
        layer.at("plugins", index).line("bext_plugin", use, JSON.stringify(config), file.dir)
      )
    );
    return [chain, linesOf(route, { plugin_timeout: "bext_plugin_timeout" })];
  },
});
