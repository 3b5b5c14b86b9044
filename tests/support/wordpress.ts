/** Debian's WordPress on a MariaDB of its own, all inside a sandbox. */
import { findProgram, PHP, WORDPRESS } from "./packages.ts";
import { accepts, IS_ROOT } from "./sandbox.ts";

export const WORDPRESS_NEEDS = [
  "wordpress",
  "wordpress-theme-twentytwentythree",
  "mariadb-server",
  "php-fpm",
  "php-cli",
  "php-mysql",
  "nginx",
];

const config = (socket) =>
  `<?php declare(strict_types=1);
  define('DB_NAME', 'wordpress'); define('DB_USER', 'root'); define('DB_PASSWORD', ''); define('DB_HOST', 'localhost:${socket}');
  define('WP_HTTP_BLOCK_EXTERNAL', true); define('DISABLE_WP_CRON', true); define('AUTOMATIC_UPDATER_DISABLED', true);
  $table_prefix = 'wp_';
  require_once ABSPATH . 'wp-settings.php';`;

/** WP_HTTP_BLOCK_EXTERNAL alone would still let WordPress call itself. */
const OFFLINE_PLUGIN = `<?php declare(strict_types=1);
  add_filter('pre_http_request', fn (): WP_Error => new WP_Error('offline', 'Outgoing requests are off.'));
  add_filter('pre_wp_mail', '__return_true');`;

async function startMariaDb(sandbox, socket) {
  const common = [
    "--no-defaults",
    `--datadir=${sandbox.path("db")}`,
    "--innodb-log-file-size=4M",
    ...IS_ROOT ? ["--user=root"] : [],
  ];
  const install = await sandbox.run(findProgram("mariadb-install-db"), [...common, "--skip-test-db"]);
  if (install.code !== 0) throw new Error(install.output);
  Deno.mkdirSync(sandbox.path("db/wordpress"));
  const server = sandbox.start(findProgram("mariadbd"), [
    ...common,
    `--socket=${socket}`,
    ...["--skip-networking", "--skip-grant-tables", "--innodb-flush-log-at-trx-commit=0"],
  ]);
  await server.printed(/ready for connections/);
  await server.until("MariaDB to listen", () => accepts({ transport: "unix", path: socket }));
}

/** Puts WordPress, not yet installed, in the sandbox's www/. */
export async function prepareWordPress(sandbox) {
  const socket = sandbox.path("db.sock");
  // Debian links to libraries outside the tree, and leaves some links dangling.
  await Promise.all([sandbox.run("cp", ["-RL", WORDPRESS, sandbox.path("www")]), startMariaDb(sandbox, socket)]);
  sandbox.write({ "www/wp-config.php": config(socket), "www/wp-content/mu-plugins/offline.php": OFFLINE_PLUGIN });
}

/** Installs it with pretty permalinks, and gives the password of the user "admin". */
export async function installWordPress(sandbox, origin) {
  const password = crypto.randomUUID();
  const code = `define('WP_INSTALLING', true); define('WP_SITEURL', '${origin}');
    $_SERVER['HTTP_HOST'] = '${new URL(origin).host}';
    require 'www/wp-load.php'; require 'www/wp-admin/includes/upgrade.php';
    wp_install('Behind bext', 'admin', 'admin@blog.test', true, '', '${password}');
    update_option('permalink_structure', '/%postname%/'); delete_option('rewrite_rules');`;
  const install = await sandbox.run(PHP, ["-r", code]);
  if (install.code !== 0) throw new Error(install.output);
  return password;
}

/** A browser's worth of cookies around `fetch`. Redirects are not followed. */
export function visitor(origin) {
  const cookies = new Map();
  return async (path, { headers, ...init } = {}) => {
    const Cookie = [...cookies].map((cookie) => cookie.join("=")).join("; ");
    const response = await fetch(new URL(path, origin), {
      redirect: "manual",
      headers: { Cookie, ...headers },
      ...init,
    });
    for (const cookie of response.headers.getSetCookie()) cookies.set(...cookie.split(";")[0].split("="));
    return response;
  };
}
