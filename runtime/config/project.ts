/** Translates a project folder, its bext.config.toml and the command's flags to a directive tree. */
import { existsSync } from "node:fs";
import { join, relative, resolve } from "node:path";
import otherTypes from "mime/types/other.js";
import standardTypes from "mime/types/standard.js";
import { UserError } from "../common/errors.ts";
import { type PhpSite, projectLocations } from "./project_locations.ts";
import type { ProjectFile } from "./toml_file.ts";
import { ConfigError, type ConfigTree, type Directive } from "./tree.ts";
import { type Entries, flatten, TreeBuilder } from "./tree_builder.ts";

export const PROJECT_FILE = "bext.config.toml";

const DEFAULT_PORT = 3000;
const TEXT_TYPES = ["text/plain", "text/css", "text/javascript", "text/xml", "text/csv", "text/markdown"];
const COMPRESSIBLE_TYPES = [
  ...TEXT_TYPES,
  ...["json", "manifest+json", "ld+json", "javascript", "xml", "rss+xml", "atom+xml", "wasm"].map((t) =>
    `application/${t}`
  ),
  ...["image/svg+xml", "font/ttf", "font/otf"],
];

export interface ProjectOptions {
  dir: string;
  /** Default: bext.config.toml in `dir`, if there is one. */
  config?: string;
  host?: string;
  port?: number;
  isDev?: boolean;
  /** Turns port 0 into a free port. */
  choosePort?(): number;
}

async function readSettings({ dir, config }: ProjectOptions): Promise<ProjectFile> {
  const file = resolve(config ?? join(dir, PROJECT_FILE));
  if (config || existsSync(file)) return (await import("./toml_file.ts")).readProjectFile(file);
  return { settings: {}, locate: () => ({ file: dir, line: 0 }) };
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

export async function readProject(given: ProjectOptions): Promise<ConfigTree> {
  const options = { ...given, dir: resolve(given.dir) };
  const { dir, isDev } = options;
  if (!existsSync(dir)) throw new UserError(`${dir} does not exist`);
  const project = await readSettings(options);
  const { server = {}, cache = {}, php: phpSettings = {} } = project.settings;
  const php = phpSite(dir, project);
  const hasApp = existsSync(join(dir, "app"));
  const hasSites = project.settings.sites !== undefined;
  if (!hasSites && !hasApp && !existsSync(join(dir, "public")) && !(php && existsSync(resolve(dir, php.root)))) {
    throw new UserError(`${dir} has neither app/ nor public/; add app/pages/index.tsx or public/index.html`);
  }

  const { file } = project.locate("");
  const b = new TreeBuilder({ file, line: 0 });
  const setting = (
    key: string,
    name: string,
    value: string | number | undefined,
    ...rest: string[]
  ): Directive | undefined =>
    value === undefined ? undefined : new TreeBuilder(project.locate(key)).line(name, value, ...rest);
  const [{ PARTS }, { siteServers }, { wholeFile }] = await Promise.all([
    import("./toml/mod.ts"),
    import("./toml/sites.ts"),
    import("./toml/tables.ts"),
  ]);
  const whole = wholeFile(project, dir);
  const main = PARTS.map((part) => part.main?.(whole));
  const http = PARTS.map((part) => part.http?.(whole));
  const servers = siteServers(project, whole);
  const directives = flatten([
    main,
    // Unlike nginx, a project runs as whoever starts it, unless told otherwise.
    server.user ? setting("server.user", "user", server.user) : Deno.uid() === 0 && b.line("user", "root"),
    setting("server.workers", "worker_processes", isDev ? 1 : server.workers),
    setting("server.error_log", "error_log", isDev ? "stderr" : server.error_log ?? "stderr", "warn"),
    b.block("http", [], [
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
      setting("server.access_log", "access_log", server.access_log),
      setting("server.max_body_size", "client_max_body_size", server.max_body_size ?? "16m"),
      setting("server.timeout", "bext_app_timeout", server.timeout),
      setting("server.timeout", "fastcgi_read_timeout", server.timeout),
      setting("server.timeout", "bext_php_timeout", server.timeout),
      phpSettings.enabled === false ? b.line("bext_php", "off") : [
        setting("php.engine", "bext_php_engine", phpSettings.engine),
        setting("php.fpm", "bext_php_fpm", php?.fpm),
        setting("php.workers", "bext_php_workers", phpSettings.workers),
        setting("php.worker_script", "bext_php_worker_script", phpSettings.worker_script),
        setting("php.max_requests", "bext_php_max_requests", phpSettings.max_requests),
        setting("php.queue", "bext_php_queue", phpSettings.queue),
      ],
      setting("cache.memory", "bext_cache_memory", cache.memory),
      setting("cache.disk", "bext_cache_disk", cache.disk),
      setting("cache.dir", "bext_cache_dir", cache.dir),
      http,
      [...whole.additions.values()],
      hasSites ? servers : b.block("server", [], [
        listens(options, project),
        b.line("root", "public"),
        hasApp && b.line("bext_app", "."),
        projectLocations(b, hasApp, phpSettings.extensions ?? [".php"], php),
      ]),
    ]),
  ]);
  return { file, prefix: dir, directives };
}
