import assert from "node:assert/strict";
import { type Answer, request } from "../tests/support/client.ts";
import type { Sandbox } from "../tests/support/sandbox.ts";
import { serveConfig, startFpm, startNginx } from "../tests/support/servers.ts";
import { pinToServerCore } from "./measure.ts";

export interface Workload {
  name: string;
  path: string;
  /** The lowest acceptable ratio of bext's rate to nginx's. */
  floor?: number;
  /** For a cached page, the header in which bext says HIT. */
  cacheHeader?: string;
}

export type Peers = Record<"bext" | "nginx", { pid: number; port: number }>;

export const WORKLOADS: Workload[] = [
  { name: "1 KB file", path: "/small.html", floor: 1 },
  { name: "cached 4 KB page", path: "/page", floor: 1, cacheHeader: "x-bext-cache" },
  { name: "4 KB page in fastcgi_cache", path: "/php-page", floor: 1, cacheHeader: "x-cache" },
  { name: "trivial PHP-FPM script", path: "/hello.php", floor: 0.9 },
  { name: "PHP API route on worker", path: "/api/products/7?currency=EUR", floor: 1.5 },
];

const PAGE = "<p>A cached page of text.</p>\n".repeat(200).slice(0, 4096);

export const SMALL_FILE = PAGE.slice(0, 1024);

const FILES = {
  "www/small.html": SMALL_FILE,
  "www/hello.php": "<?php echo 'Hello';",
  "www/page.php": `<?php echo '${PAGE}';`,
  "app/api/products/[id].php": `<?php return new class {
    public function GET(array $params, array $query): array {
      return ['id' => (int) $params['id'], 'name' => 'Morning mug', 'price' => 2400, 'currency' => $query['currency']];
    }
  };`,
  // The least that PHP-FPM needs to run that same file.
  "www/route.php": `<?php header('Content-Type: application/json');
    $route = require __DIR__ . '/../app/api/products/[id].php';
    echo json_encode($route->GET(['id' => basename($_SERVER['DOCUMENT_URI'])], $_GET));`,
  "app/pages/page.ts": `export const revalidate = 3600; export default ${JSON.stringify(PAGE)};`,
};

const PHP = "include /etc/nginx/fastcgi_params; fastcgi_pass unix:%DIR%/fpm.sock;";
const CACHED =
  `${PHP} fastcgi_param SCRIPT_FILENAME $document_root/page.php; fastcgi_cache pages; fastcgi_cache_valid 1h;
  fastcgi_cache_key $scheme$host$request_uri; add_header X-Cache $upstream_cache_status;`;

function site(page: string, api: string): string {
  return `include /etc/nginx/mime.types; sendfile on; tcp_nopush on; keepalive_requests 100000000;
    fastcgi_cache_path %DIR%/%NAME%-pages keys_zone=pages:1m;
    server { %LISTEN%;
      location / { }
      location ~ \\.php$ { ${PHP} fastcgi_param SCRIPT_FILENAME $document_root$fastcgi_script_name; }
      location = /page { ${page} }
      location = /php-page { ${CACHED} }
      location /api/ { ${api} }
    }`;
}

export async function startPeers(sandbox: Sandbox): Promise<Peers> {
  sandbox.write(FILES);
  // Five children is Debian's default.
  await startFpm(sandbox, { children: 5 });
  // bext's PHP workers inherit its core, so the pool that they are compared with gets the same one.
  await pinToServerCore((await startFpm(sandbox, { children: 4, name: "routes" })).pid);
  const route = `${PHP.replace("fpm.sock", "routes.sock")} fastcgi_param SCRIPT_FILENAME $document_root/route.php;`;
  const app = "bext_app %DIR%; bext_php_engine worker; bext_php_workers 4;";
  return {
    bext: await serveConfig(sandbox, site(app, app)),
    nginx: await startNginx(sandbox, site(CACHED, route)),
  };
}

/** The Host is the one that wrk sends, since it is part of the cache's key. */
export function askBoth({ bext, nginx }: Peers, path: string): Promise<Answer[]> {
  return Promise.all([bext, nginx].map(({ port }) => request(port, path, { headers: { Host: `127.0.0.1:${port}` } })));
}

export async function assertSameAnswer(peers: Peers, { path, cacheHeader }: Workload): Promise<void> {
  const [ours, theirs] = await askBoth(peers, path);
  assert.deepEqual([ours.status, theirs.status, ours.text], [200, 200, theirs.text]);
  if (cacheHeader) assert.deepEqual([ours.header(cacheHeader), theirs.header("x-cache")], ["HIT", "HIT"]);
}
