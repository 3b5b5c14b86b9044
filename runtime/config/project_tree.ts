/** The directives of `[server]`, `[cache]` and `[php]`, and the server of a single project. */
import { existsSync } from "node:fs";
import { join, relative, resolve } from "node:path";
import otherTypes from "mime/types/other.js";
import standardTypes from "mime/types/standard.js";
import { UserError } from "../common/errors.ts";
import type { ProjectOptions } from "./project.ts";
import { cgiParameters, type PhpSite, projectLocations } from "./project_locations.ts";
import type { ProjectFile } from "./toml_file.ts";
import { ConfigError, type ConfigTree, type Directive } from "./tree.ts";
import { type Entries, TreeBuilder, withDefaults } from "./tree_builder.ts";

export const DEFAULT_PORT = 3000;
const TEXT_TYPES = ["text/plain", "text/css", "text/javascript", "text/xml", "text/csv", "text/markdown"];
const COMPRESSIBLE_TYPES = [
  ...TEXT_TYPES,
  ...["json", "manifest+json", "ld+json", "javascript", "xml", "rss+xml", "atom+xml", "wasm"].map((t) =>
    `application/${t}`
  ),
  ...["image/svg+xml", "font/ttf", "font/otf"],
];

type Setting = (key: string, name: string, value: string | number | undefined, ...rest: string[]) => Directive | false;

function settingsOf({ locate, isSecret }: ProjectFile): Setting {
  return (key, name, value, ...rest) =>
    value !== undefined && new TreeBuilder(locate(key), isSecret(key)).line(name, value, ...rest);
}

/** An included nginx.conf brings a prefix of its own. */
function pathsOf(dir: string, { settings }: ProjectFile): (path: string | undefined) => string | undefined {
  return (path) => path && settings.include && !/^(off|stderr|syslog:.*)$/.test(path) ? resolve(dir, path) : path;
}

function typesBlock(b: TreeBuilder): Directive {
  // A starred extension belongs to another type first.
  const lines = Object.entries({ ...otherTypes, ...standardTypes })
    .map(([type, extensions]) => b.line(type, ...extensions.filter((extension) => extension[0] !== "*")));
  return b.block("types", [], lines);
}

function phpSite(dir: string, { settings: { php }, locate }: ProjectFile): PhpSite | undefined {
  if (!php || php.enabled === false) return undefined;
  if (php.engine === "fpm" && !php.fpm) {
    throw ConfigError.at(
      locate("php.engine"),
      'the "fpm" engine needs a PHP-FPM socket; add fpm = "unix:/run/php/php-fpm.sock", or use "auto"',
    );
  }
  const socket = /^(?:unix:|(?=\/))(.*)/.exec(php.fpm ?? "")?.[1];
  return {
    fpm: socket ? `unix:${resolve(dir, socket)}` : php.fpm,
    root: relative(dir, resolve(dir, php.document_root ?? "public")).replace(
      /^(\.\..*)?$/s,
      (outside) => resolve(dir, outside),
    ),
    index: php.index ?? "index.php",
    builder: new TreeBuilder(locate("php.fpm")),
  };
}

function listens(options: ProjectOptions, { settings: { server }, locate }: ProjectFile): Entries {
  const host = options.host ?? (options.isDev ? "127.0.0.1" : server?.host);
  const wanted = options.port ?? server?.port ?? DEFAULT_PORT;
  const port = wanted || (options.choosePort?.() ?? DEFAULT_PORT);
  const b = new TreeBuilder(options.port === undefined ? locate("server.port") : { file: "--port", line: 0 });
  if (host === undefined) return [b.line("listen", port), b.line("listen", `[::]:${port}`)];
  return [b.line("listen", /^[^[].*:/.test(host) ? `[${host}]:${port}` : `${host}:${port}`, "ipv6only=off")];
}

export interface Project {
  hasApp: boolean;
  php: PhpSite | undefined;
  listens: Entries;
  /** Its whole block, if it has no `[site]`. */
  server: Directive;
}

export function projectOf(options: ProjectOptions, project: ProjectFile): Project {
  const { dir } = options;
  const php = phpSite(dir, project);
  const hasApp = existsSync(join(dir, "app"));
  if (!hasApp && !existsSync(join(dir, "public")) && !(php && existsSync(resolve(dir, php.root)))) {
    throw new UserError(`${dir} has neither app/ nor public/; add app/pages/index.tsx or public/index.html`);
  }
  const b = new TreeBuilder(project.locate(""));
  const addresses = listens(options, project);
  const server = b.block("server", [], [
    addresses,
    b.line("root", "public"),
    hasApp && b.line("bext_app", "."),
    php && cgiParameters(b),
    projectLocations(b, hasApp, project.settings.php?.extensions ?? [".php"], php),
  ]);
  return { hasApp, php, listens: addresses, server };
}

/** Only what the file or the command asks for. */
export function mainSettings({ dir, isDev }: ProjectOptions, project: ProjectFile): Entries {
  const { server = {} } = project.settings;
  const [setting, pathOf] = [settingsOf(project), pathsOf(dir, project)];
  return [
    setting("server.user", "user", server.user),
    setting("server.log_format", "bext_log_format", server.log_format),
    setting("server.workers", "worker_processes", isDev ? 1 : server.workers),
    setting("server.worker_stuck_timeout", "bext_worker_stuck_timeout", server.worker_stuck_timeout),
    setting("server.error_log", "error_log", isDev ? "stderr" : pathOf(server.error_log), "warn"),
  ];
}

/** Each may stand in a server block too. */
export function httpDefaults({ dir, isDev }: ProjectOptions, project: ProjectFile): Entries {
  const { server = {}, cache = {}, php: phpSettings = {} } = project.settings;
  const [setting, pathOf] = [settingsOf(project), pathsOf(dir, project)];
  const b = new TreeBuilder(project.locate(""));
  return [
    b.line("bext_identity", "bext"),
    typesBlock(b),
    b.line("default_type", "application/octet-stream"),
    [b.line("charset", "utf-8"), b.line("charset_types", ...TEXT_TYPES)],
    [b.line("gzip", "on"), b.line("gzip_types", ...COMPRESSIBLE_TYPES), b.line("gzip_comp_level", 5)],
    [b.line("gzip_min_length", 256), b.line("gzip_vary", "on"), b.line("gzip_proxied", "any")],
    b.line("keepalive_requests", 100_000),
    b.line("if_modified_since", "before"),
    b.line("absolute_redirect", "off"),
    b.line("msie_padding", "off"),
    isDev && [b.line("bext_app_dev", "on"), b.line("expires", "epoch")],
    setting("server.access_log", "access_log", pathOf(server.access_log)),
    setting("server.max_body_size", "client_max_body_size", server.max_body_size ?? "16m"),
    setting("server.timeout", "bext_app_timeout", server.timeout),
    setting("server.timeout", "fastcgi_read_timeout", server.timeout),
    setting("server.timeout", "proxy_read_timeout", server.timeout),
    setting("server.timeout", "bext_php_timeout", server.timeout),
    phpSettings.enabled === false ? b.line("bext_php", "off") : [
      setting("php.engine", "bext_php_engine", phpSettings.engine),
      setting("php.fpm", "bext_php_fpm", phpSite(dir, project)?.fpm),
      setting("php.workers", "bext_php_workers", phpSettings.workers),
      setting("php.worker_script", "bext_php_worker_script", pathOf(phpSettings.worker_script)),
      setting("php.max_requests", "bext_php_max_requests", phpSettings.max_requests),
      setting("php.queue", "bext_php_queue", phpSettings.queue),
    ],
    setting("cache.memory", "bext_cache_memory", cache.memory),
    setting("cache.disk", "bext_cache_disk", cache.disk),
    setting("cache.dir", "bext_cache_dir", pathOf(cache.dir)),
  ];
}

export function projectTree(options: ProjectOptions, project: ProjectFile, main: Entries, http: Entries): ConfigTree {
  const b = new TreeBuilder(project.locate(""));
  // Unlike nginx, a project runs as whoever starts it, unless told otherwise.
  const defaults = [Deno.uid() === 0 && b.line("user", "root"), b.line("error_log", "stderr", "warn")];
  const directives = withDefaults(defaults, [
    mainSettings(options, project),
    main,
    b.block("http", [], withDefaults(httpDefaults(options, project), http)),
  ]);
  return { file: b.position.file, prefix: options.dir, directives };
}
