/**
 * The locations of a project. After the app's routes, a request gets the first of: a file, a folder's index.html, its
 * PHP index, the PHP front controller, and the app's 404.
 */
import type { Entries, TreeBuilder } from "./tree_builder.ts";

export interface PhpSite {
  /** Undefined: scripts run on the embedded PHP. */
  fpm: string | undefined;
  root: string;
  index: string;
  /** Blames the `fpm` key. */
  builder: TreeBuilder;
}

export const DOTFILE = String.raw`/\.(?!well-known(/|$))`;
/** Also the copies that editors and people leave beside a script: index.php~, index.php.bak. */
const PHP_SOURCE = String.raw`\.(php\d*|phtml|pht|phar|phps)([.~#_/-]|$)|\.inc$`;

const CGI_VARIABLES = {
  SCRIPT_NAME: "$fastcgi_script_name",
  QUERY_STRING: "$query_string",
  REQUEST_METHOD: "$request_method",
  REQUEST_URI: "$request_uri",
  REQUEST_SCHEME: "$scheme",
  CONTENT_TYPE: "$content_type",
  CONTENT_LENGTH: "$content_length",
  DOCUMENT_URI: "$document_uri",
  DOCUMENT_ROOT: "$document_root",
  GATEWAY_INTERFACE: "CGI/1.1",
  SERVER_SOFTWARE: "bext",
  SERVER_PROTOCOL: "$server_protocol",
  SERVER_ADDR: "$server_addr",
  SERVER_PORT: "$server_port",
  SERVER_NAME: "$host",
  REMOTE_ADDR: "$remote_addr",
  REMOTE_PORT: "$remote_port",
  REDIRECT_STATUS: "200",
};

export function cgiParameters(
  b: TreeBuilder,
  script = "$document_root$fastcgi_script_name",
  pathInfo = "$path_info",
): Entries {
  return [
    Object.entries({ SCRIPT_FILENAME: script, ...CGI_VARIABLES }).map(([name, value]) =>
      b.line("fastcgi_param", name, value)
    ),
    b.line("fastcgi_param", "HTTPS", "$https", "if_not_empty"),
    b.line("fastcgi_param", "PATH_INFO", pathInfo, "if_not_empty"),
  ];
}

function phpLocations(b: TreeBuilder, php: PhpSite, script: string): Entries {
  const pass = php.fpm ? php.builder.line("fastcgi_pass", php.fpm) : b.line("bext_php_pass", "$path_info");
  const run = [b.line("root", php.root), pass];
  return [
    b.block("location", ["~", `${script}(/|$)`], [
      b.line("fastcgi_split_path_info", `^(.+?${script})(/.*)$`),
      b.line("set", "$path_info", "$fastcgi_path_info"),
      b.line("try_files", "$fastcgi_script_name", "@missing"),
      run,
    ]),
    b.block("location", ["@php_index"], [b.line("try_files", `\${uri}${php.index}`, "@front_controller"), run]),
    b.block("location", ["@front_controller"], [b.line("try_files", `/${php.index}`, "@missing"), run]),
    php.root !== "public" && [
      b.block("location", ["@php_file"], [
        b.line("root", php.root),
        b.line("try_files", "$uri", "$uri/", "@front_controller"),
      ]),
      b.block("location", ["@php_folder"], [
        b.line("root", php.root),
        b.line("try_files", "${uri}index.html", "@php_index"),
      ]),
    ],
  ];
}

/** What `[site]` adds. */
interface Extras {
  forFiles?: Entries;
  /** Folders are left to `index` and `autoindex`. */
  leavesFolders?: boolean;
}

export function projectLocations(
  b: TreeBuilder,
  hasApp: boolean,
  extensions: string[],
  php?: PhpSite,
  { forFiles, leavesFolders }: Extras = {},
): Entries {
  const missing = hasApp ? b.line("bext_app_pass") : b.line("return", 404);
  const script = `\\.(?:${extensions.map((extension) => extension.slice(1)).join("|")})`;
  const hasOwnRoot = php && php.root !== "public";
  return [
    b.block("location", ["~", DOTFILE], [missing]),
    php && phpLocations(b, php, script),
    b.block("location", ["~*", `${PHP_SOURCE}|${script}([.~#]|$)`], [missing]),
    !leavesFolders && b.block("location", ["~", "/$"], [
      forFiles,
      b.line("try_files", "${uri}index.html", hasOwnRoot ? "@php_folder" : php ? "@php_index" : "@missing"),
    ]),
    b.block("location", ["/"], [
      forFiles,
      b.line("try_files", "$uri", "$uri/", hasOwnRoot ? "@php_file" : php ? "@front_controller" : "@missing"),
    ]),
    b.block("location", ["@missing"], [missing]),
  ];
}
