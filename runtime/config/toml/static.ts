/** How a site's files are found and sent. */
import { join } from "node:path";
import { z } from "zod";
import type { Entries, TreeBuilder } from "../tree_builder.ts";
import { definePart, type RouteOf } from "./part.ts";
import { cacheControlLines, cacheControlValue } from "./static_cache_control.ts";
import { errorPageLines, errorPagesValue } from "./static_error_pages.ts";
import { durationValue, onOff, pathValue, sizeValue } from "./values.ts";

const CODINGS = ["br", "zstd", "gzip"] as const;
const codings = z.union(
  [z.boolean(), z.array(z.enum(CODINGS)).min(1).max(3)],
  'expected true, false or a list of "br", "zstd" and "gzip"',
);

const KEYS = {
  route: {
    index: z.array(z.string().regex(/^[^/$\0]+$/, 'expected a file name such as "index.html"')).min(1)
      .describe("The files that stand for a folder. The first that exists is served."),
    listing: z.union([z.boolean(), z.enum(["html", "json", "xml"])], 'expected true, false, "html", "json" or "xml"')
      .describe("Lists a folder that has no index file. Default: false."),
    mime_types: z.record(
      z.string().regex(/^\.?[\w+-]+$/, 'expected an extension such as "wasm"'),
      z.string().regex(/^[\w.+-]+\/[\w.+-]+(;[ -~]+)?$/, 'expected a type such as "application/wasm"'),
    ).describe("Content types by extension, over the built-in ones."),
    cache_control: cacheControlValue
      .describe('Cache-Control for files: one value, or values by patterns such as "*.css". The first match decides.'),
    error_pages: errorPagesValue.describe('Files to show for errors, by status, such as 404 or "5xx".'),
    intercept_errors: z.boolean()
      .describe("Whether error_pages also replace the errors of PHP, an app or an upstream. Default: false."),
    trailing_slash: z.enum(["add", "remove", "ignore"])
      .describe('Redirects to a folder\'s address with its last slash, or without it, or serves both. Default: "add".'),
    compression: codings.describe("The codings to compress with, the preferred first. Default: all three."),
    precompressed: codings.describe("Sends NAME.br, NAME.zst or NAME.gz for NAME where there is one. Default: false."),
    webp: z.union([
      z.boolean(),
      z.strictObject({
        convert: z.boolean().describe("Whether cwebp converts images that have no sidecar. Default: true."),
        quality: z.int().min(1).max(100).describe("For JPEG images. Default: 80."),
        dir: pathValue.describe('Where converted images are kept. Default: ".bext/webp".'),
        max_size: sizeValue.describe('The most disk that they take. Default: "256m".'),
        timeout: durationValue.describe('How long one conversion may take. Default: "30s".'),
      }).partial(),
    ]).describe("Sends JPEG and PNG images as WebP to browsers that ask for it. Default: false."),
  },
};

export type StaticRoute = RouteOf<typeof KEYS>;

function codingWords(value: z.infer<typeof codings>): readonly string[] {
  return value === true ? CODINGS : value || ["off"];
}

function compressionLines(wanted: z.infer<typeof codings>, b: TreeBuilder): Entries {
  // An included nginx.conf may have turned these on.
  const single = ["gzip", "brotli", "zstd"].map((name) => b.line(name, "off"));
  return [single, b.line("bext_compress", ...codingWords(wanted))];
}

function webpLines({ settings, file, at }: StaticRoute): Entries {
  if (!settings.webp) return [];
  const { convert = true, quality, dir, max_size = "256m", timeout } = settings.webp === true ? {} : settings.webp;
  return [
    at("webp").line("bext_webp", "on"),
    convert && at("webp", "dir").line("bext_webp_convert", file.path(dir ?? join(".bext", "webp")), max_size),
    quality !== undefined && at("webp", "quality").line("bext_webp_quality", quality),
    timeout !== undefined && at("webp", "timeout").line("bext_webp_timeout", timeout),
  ];
}

function listingLines({ settings: { listing }, at }: StaticRoute): Entries {
  if (listing === undefined) return [];
  const b = at("listing");
  return [
    b.line("autoindex", onOff(listing !== false)),
    typeof listing === "string" && b.line("autoindex_format", listing),
  ];
}

function typeLines({ layers }: StaticRoute): Entries {
  return layers.map(({ settings: { mime_types = {} }, at }) =>
    Object.entries(mime_types).map(([extension, type]) =>
      at("mime_types", extension).line("bext_type", type, extension.replace(/^\./, ""))
    )
  );
}

export const staticPart = definePart({
  keys: KEYS,
  // Routes inherit these. The error pages also serve the errors that come before a route is chosen.
  server: (site) => [
    compressionLines(site.settings.compression ?? true, site.at("compression")),
    [site.at().line("brotli_comp_level", 5), site.at().line("zstd_comp_level", 3)],
    errorPageLines([site], site.file),
  ],
  route(route) {
    const { settings, layers, file, at } = route;
    const { index, trailing_slash, intercept_errors: intercepts, compression, precompressed } = settings;
    return [
      index && at("index").line("index", ...index),
      trailing_slash && at("trailing_slash").line("bext_trailing_slash", trailing_slash),
      listingLines(route),
      typeLines(route),
      cacheControlLines(route),
      layers.slice(1).some(({ settings }) => settings.error_pages) && errorPageLines(layers, file),
      intercepts !== undefined && at("intercept_errors").line("bext_error_file_intercept", onOff(intercepts)),
      compression !== undefined && at("compression").line("bext_compress", ...codingWords(compression)),
      precompressed && at("precompressed").line("bext_precompressed", ...codingWords(precompressed)),
      webpLines(route),
    ];
  },
});
