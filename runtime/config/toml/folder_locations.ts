/** The locations that serve a folder: its files, its scripts, and its front controller or app for the rest. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { cgiParameters, DOTFILE } from "../project_locations.ts";
import type { Entries } from "../tree_builder.ts";
import type { ContentRoute } from "./content_keys.ts";
import { addressOfPool } from "./php_pool.ts";
import { escapeRegex } from "./values.ts";

const COPY = String.raw`(~|#|[._-](bak|backup|copy|old|orig|save|swp|txt|local|\d+))*`;
/** Never served, whatever the site. */
const PRIVATE = [
  DOTFILE,
  String.raw`/wp-config[^/]*$|wp-config[^/]*\.`,
  String.raw`(\.env|/bext\.config\.toml|/composer\.(json|lock)|/wp-content/debug\.log)${COPY}$`,
];
/** Folders that visitors fill. */
const UPLOADS = String.raw`/uploads|/wp-content/(blogs\.dir|upgrade)`;
/** What is left of PHP once the scripts that may run are taken: index.php.bak, INDEX.PHP, page.phtml. */
const SOURCE = String.raw`\.php|\.(phtml|pht|phar)([^a-z]|$)|\.inc${COPY}$`;

function phpLocations({ content, at }: ContentRoute, base: string): Entries {
  const { framework, frontController, pool = "", root = "" } = content;
  const b = at();
  const pass = at("php").line("fastcgi_pass", pool);
  const runsOnlyFront = frontController && (framework === "laravel" || framework === "symfony");
  const scripts = runsOnlyFront ? `^${escapeRegex(base + frontController)}` : String.raw`\.php`;
  const packages = existsSync(join(root, "vendor/autoload.php")) ? `|^${escapeRegex(base)}/vendor` : "";
  return [
    b.block("location", ["~*", String.raw`(${UPLOADS}${packages})/.*\.php`], [b.line("return", 404)]),
    b.block("location", ["~", `${scripts}(/|$)`], [
      b.line("fastcgi_split_path_info", String.raw`^(.+?\.php)(/.*)$`),
      b.line("set", "$bext_path_info", "$fastcgi_path_info"),
      b.line("try_files", "$fastcgi_script_name", "=404"),
      pass,
    ]),
    frontController?.endsWith(".php") && [["@front_controller"], ["=", `${base}/`]].map((selector) =>
      // The second, because `index` would refuse methods such as PUT.
      b.block("location", selector, [b.line("try_files", frontController, "=404"), pass])
    ),
  ];
}

function rootOf({ content: { root = "", strippedPrefix, kind }, at, file }: ContentRoute): Entries {
  const b = at(kind === "app" ? "app" : "root");
  if (!strippedPrefix) return [b.line("root", file.literal(root))];
  if (kind !== "app") return [b.line("bext_mount", strippedPrefix, file.literal(root))];
  // An internal redirect runs these again, and must not take the prefix off a second time.
  const strip = [b.line("set", "$bext_stripped", 1), b.line("rewrite", `^${escapeRegex(strippedPrefix)}/?(.*)`, "/$1")];
  return [b.line("root", file.literal(root)), b.block("if", ["($bext_stripped", "!=", "1)"], strip)];
}

/** What the parts may override. */
export function folderDefaults(route: ContentRoute): Entries {
  const { content: { pool, app }, at } = route;
  const b = at();
  return [
    rootOf(route),
    app !== undefined && at("app").line("bext_app", app),
    pool !== undefined && [
      app !== undefined && at("php").line("bext_php_fpm", addressOfPool(pool, route)),
      b.line("index", "index.php", "index.html"),
      cgiParameters(b, "$request_filename", "$bext_path_info"),
      // PHP takes the first for a setting of its own, and some frameworks let the others replace the path.
      ["PROXY", "X_ORIGINAL_URL", "X_REWRITE_URL"].map((name) =>
        b.line("fastcgi_param", `HTTP_${name}`, "", "if_not_empty")
      ),
    ],
  ];
}

export function folderLocations(route: ContentRoute, forFiles: Entries): Entries {
  const { content: { kind, pool, frontController, strippedPrefix = "" }, at } = route;
  const b = at();
  const missing = kind === "app" ? b.line("bext_app_pass") : b.line("return", 404);
  const hasFallback = kind === "app" || frontController !== undefined;
  return [
    b.block("location", ["~*", PRIVATE.join("|")], [missing]),
    pool !== undefined && phpLocations(route, kind === "app" ? "" : strippedPrefix),
    b.block("location", ["~*", SOURCE], [missing]),
    b.block("location", ["/"], [hasFallback && b.line("try_files", "$uri", "$uri/", "@front_controller"), forFiles]),
    kind === "app" && b.block("location", ["@front_controller"], [missing]),
    frontController !== undefined && !frontController.endsWith(".php") &&
    b.block("location", ["@front_controller"], [b.line("try_files", frontController, "=404"), forFiles]),
  ];
}
