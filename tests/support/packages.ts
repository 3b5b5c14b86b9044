import { existsSync } from "node:fs";
import { hasOpenssl } from "../../runtime/http/tls/openssl/library.ts";

const FOLDERS = [...(Deno.env.get("PATH") ?? "").split(":"), "/usr/sbin", "/usr/local/sbin"];

export function findProgram(...names) {
  return names.flatMap((name) => FOLDERS.map((folder) => `${folder}/${name}`)).find((path) => existsSync(path));
}

export const NGINX = findProgram("nginx");
export const PHP_FPM = findProgram("php-fpm", ...["8.5", "8.4", "8.3", "8.2"].map((version) => `php-fpm${version}`));
export const PHP = findProgram("php");
export const CHROMIUM = findProgram("chromium", "chromium-browser");
export const DOKUWIKI = "/usr/share/dokuwiki";
export const WORDPRESS = "/usr/share/wordpress";

function phpHas(extension) {
  return PHP &&
    new TextDecoder().decode(new Deno.Command(PHP, { args: ["-m"] }).outputSync().stdout).includes(extension);
}

/** By Debian package. */
const IS_PRESENT = {
  "nginx": () => NGINX && existsSync("/etc/nginx/snippets/fastcgi-php.conf"),
  "libnginx-mod-http-brotli-filter": () => existsSync("/usr/lib/nginx/modules/ngx_http_brotli_filter_module.so"),
  "libnginx-mod-http-brotli-static": () => existsSync("/usr/lib/nginx/modules/ngx_http_brotli_static_module.so"),
  "libnginx-mod-http-headers-more-filter": () =>
    existsSync("/usr/lib/nginx/modules/ngx_http_headers_more_filter_module.so"),
  "coreutils": () => Deno.build.os === "linux" && findProgram("dircolors"),
  "php-fpm": () => PHP_FPM,
  "php-cli": () => PHP,
  "php-mysql": () => phpHas("mysqli"),
  "mariadb-server": () => findProgram("mariadbd"),
  "wordpress": () => existsSync(`${WORDPRESS}/wp-load.php`),
  "wordpress-theme-twentytwentythree": () => existsSync(`${WORDPRESS}/wp-content/themes/twentytwentythree`),
  "dokuwiki": () => existsSync(`${DOKUWIKI}/doku.php`),
  "chromium": () => CHROMIUM,
  "uwsgi-core": () => findProgram("uwsgi-core"),
  "pebble": () => findProgram("pebble"),
  "redis-server": () => findProgram("redis-server") && findProgram("redis-cli"),
  "openssl": () => findProgram("openssl") && hasOpenssl(),
  "nghttp2-client": () => findProgram("h2load"),
  "prometheus": () => findProgram("prometheus") && findProgram("promtool"),
  "webp": () => findProgram("cwebp"),
  "systemd": () => findProgram("systemd-analyze"),
  "logrotate": () => findProgram("logrotate"),
  "python3-certbot-nginx": () => findProgram("certbot") && existsSync("/usr/lib/python3/dist-packages/certbot_nginx"),
  "util-linux": () => existsSync("/usr/bin/prlimit"),
  "bsdutils": () => Deno.build.os === "linux" && findProgram("script"),
  "caddy": () => findProgram("caddy"),
  "curl": () => findProgram("curl"),
  "wrk": () => findProgram("wrk"),
  "root": () => Deno.uid() === 0 && Deno.build.os === "linux",
};

export function missingOf(needs) {
  return needs.filter((name) => !IS_PRESENT[name]());
}

/** `test(name, body)` or `test(name, needs, body)`. With BEXT_TEST_NO_SKIP set, a missing need fails instead of skipping. */
export function test(name, ...rest) {
  const body = rest.pop();
  const missing = missingOf(rest[0] ?? []);
  const reason = `needs ${missing.join(", ")}`;
  Deno.test({
    name: missing.length > 0 ? `${name} (${reason})` : name,
    ignore: missing.length > 0 && !Deno.env.get("BEXT_TEST_NO_SKIP"),
    sanitizeOps: false,
    sanitizeResources: false,
    fn: (t) => missing.length > 0 ? Promise.reject(new Error(reason)) : body(t),
  });
}
