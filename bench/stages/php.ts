/** PHP-FPM, PHP routes, and pages from the two kinds of cache. */
import { serveConfig, startFpm, startNginx } from "../../tests/support/servers.ts";
import { LEAST, startCaddy, startLeast } from "../peers.ts";
import { pin, SERVER_CORE } from "../measure.ts";
import { PAGE, type Stage, TUNING } from "../stage.ts";

const FILES = {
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
const FROM_CACHE = { peers: ["nginx"], isCached: true, goal: { peer: "nginx", target: 1.3, floor: 1 } };

function site(page: string, api: string): string {
  return `${TUNING} fastcgi_cache_path %DIR%/%NAME%-pages keys_zone=pages:1m;
    server { %LISTEN%;
      location ~ \\.php$ { ${PHP} fastcgi_param SCRIPT_FILENAME $document_root$fastcgi_script_name; }
      location = /page { ${page} }
      location = /php-page { ${CACHED} }
      location /api/ { ${api} }
    }`;
}

export const php: Stage = {
  needs: ["nginx", "caddy", "wrk", "php-fpm", "php-cli"],
  workloads: [
    { name: "Cached 4 KB page of an app", path: "/page", ...FROM_CACHE },
    { name: "Cached 4 KB page in fastcgi_cache", path: "/php-page", ...FROM_CACHE },
    {
      name: "Trivial PHP-FPM script",
      path: "/hello.php",
      peers: ["nginx", "Caddy", LEAST],
      goal: { peer: "nginx", target: 1, floor: 0.9 },
    },
    {
      name: "PHP API route on worker",
      path: "/api/products/7?currency=EUR",
      peers: ["nginx"],
      goal: { peer: "nginx", floor: 1.5 },
    },
  ],
  async start(sandbox) {
    sandbox.write(FILES);
    // Five children is Debian's default.
    await startFpm(sandbox, { children: 5 });
    // bext's PHP workers inherit its core, so the pool that they are compared with gets the same one.
    await pin((await startFpm(sandbox, { children: 4, name: "routes" })).pid, SERVER_CORE);
    const route = `${PHP.replace("fpm.sock", "routes.sock")} fastcgi_param SCRIPT_FILENAME $document_root/route.php;`;
    const app = "bext_app %DIR%; bext_php_engine worker; bext_php_workers 4;";
    const transport = { protocol: "fastcgi", root: sandbox.path("www"), split_path: [".php"] };
    const upstreams = [{ dial: `unix/${sandbox.path("fpm.sock")}` }];
    return {
      bext: await serveConfig(sandbox, site(app, app)),
      nginx: await startNginx(sandbox, site(CACHED, route)),
      [LEAST]: await startLeast(sandbox, "fastcgi", sandbox.path("fpm.sock"), sandbox.path("www/hello.php")),
      Caddy: await startCaddy(sandbox, [{ handler: "reverse_proxy", transport, upstreams }]),
    };
  },
};
