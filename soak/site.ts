/** The files and the configuration that every scenario serves. */
import { contentOf } from "./content.ts";

export const FILE_SIZES = [1000, 50_000, 1_000_000];

const APP_CONTENT = `const contentOf = ${contentOf};
  const answer = (c) => contentOf(c.req.query("key"), Number(c.req.query("size")));`;

export const FILES: Record<string, string> = {
  ...Object.fromEntries(FILE_SIZES.map((size) => [`www/${size}.txt`, contentOf("file", size)])),
  "www/body.php": `<?php
    header('Content-Type: text/plain');
    $size = (int) $_GET['size'];
    $body = substr(str_repeat($_GET['key'] . "\\n", intdiv($size, strlen($_GET['key'])) + 1), 0, $size);
    foreach (str_split($body, intdiv($size, 2) + 1) as $piece) { echo $piece; flush(); usleep(10000); }`,
  "shop/app/api/body.ts": `${APP_CONTENT} export const GET = (c) => c.text(answer(c));`,
  "shop/app/pages/page.ts": `${APP_CONTENT} export const revalidate = 3; export default (c) => c.text(answer(c));`,
  "shop/app/api/exit.ts": `export const GET = () => process.exit(1);`,
  "shop/app/api/loop.ts": `export const GET = () => { for (;;); };`,
};

export interface SiteOptions {
  /** With an app, a reload replaces the workers. */
  hasApp: boolean;
  tlsPort: number;
  backendPort: number;
}

/** The body of the http block. All that bext writes is under disk/. */
export function httpBlock({ hasApp, tlsPort, backendPort }: SiteOptions): string {
  return `
    log_format soak "$status $request_uri $body_bytes_sent end";
    access_log %DIR%/disk/access.log soak;
    types { text/plain txt; }
    client_header_timeout 5s; client_body_timeout 5s; send_timeout 5s; keepalive_timeout 30s;
    gzip on; gzip_types text/plain;
    limit_conn_zone $binary_remote_addr zone=connections:10m;
    limit_req_zone $request_uri zone=requests:10m rate=10000r/s;
    limit_conn connections 2000; limit_req zone=requests burst=1000 nodelay;
    proxy_cache_path %DIR%/disk/proxy keys_zone=proxy:10m max_size=100m;
    fastcgi_cache_path %DIR%/disk/php keys_zone=php:10m max_size=100m;
    upstream backend { server 127.0.0.1:${backendPort}; keepalive 8; }
    server {
      %LISTEN%;
      listen 127.0.0.1:${tlsPort} ssl http2;
      ssl_certificate %DIR%/site.crt; ssl_certificate_key %DIR%/site.key;
      add_header X-Cache $upstream_cache_status;
      proxy_http_version 1.1; proxy_set_header Connection "";
      proxy_cache_valid 10s; fastcgi_cache_valid 3s; fastcgi_cache_key $request_uri;
      fastcgi_param SCRIPT_FILENAME %DIR%/www/body.php;
      fastcgi_param REQUEST_METHOD $request_method; fastcgi_param QUERY_STRING $args;
      location /proxy { proxy_pass http://backend; client_max_body_size 4m; }
      location /cached-proxy { proxy_pass http://backend; proxy_cache proxy; proxy_cache_lock on; }
      location /kept { proxy_pass http://backend; proxy_cache proxy; proxy_cache_valid 1h; }
      location /php { fastcgi_pass unix:%DIR%/fpm.sock; }
      location /cached-php { fastcgi_pass unix:%DIR%/fpm.sock; fastcgi_cache php; }
      location ~ ^/(a+)+$ { return 403; }
      location ~ ^/p(.*)(.*)(.*)(.*)x!$ { return 403; }
      location ~ ^/r(a)(a+)+\\1$ { return 403; }
      ${hasApp ? "bext_app %DIR%/shop; bext_cache_dir %DIR%/disk/pages;" : ""}
    }`;
}
