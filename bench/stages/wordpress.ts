/** A post of real WordPress, past the cache and from it: `bext_cache wordpress`, and nginx's usual bypass rules. */
import { installPlugin } from "../../runtime/cli/cache_plugin.ts";
import { serveConfig, startFpm, startNginx } from "../../tests/support/servers.ts";
import { installWordPress, prepareWordPress, WORDPRESS_NEEDS } from "../../tests/support/wordpress.ts";
import type { Stage } from "../stage.ts";

const NGINX_RULES =
  `fastcgi_cache_key $scheme$request_method$host$request_uri; add_header X-Cache $upstream_cache_status;
  set $skip 0;
  if ($request_uri ~* "/wp-admin/|/wp-json/|/xmlrpc.php|wp-.*.php|preview=") { set $skip 1; }
  if ($http_cookie ~* "comment_author|wordpress_[a-f0-9]+|wp-postpass|wordpress_logged_in") { set $skip 1; }
  fastcgi_cache_bypass $skip; fastcgi_no_cache $skip;`;

/**
 * With one HTTP_HOST for both ports, both servers get the same page. `tcp_nopush` is off, since with it nginx serves
 * this page at a quarter of its rate.
 */
function site(cache: string): string {
  return `sendfile on; keepalive_requests 100000000; fastcgi_cache_path %DIR%/%NAME%-pages keys_zone=pages:1m;
    server { %LISTEN%; index index.php; fastcgi_cache pages; fastcgi_cache_valid 1h; ${cache}
      location / { try_files $uri $uri/ /index.php?$args; }
      location ~ \\.php$ {
        include /etc/nginx/fastcgi.conf; fastcgi_param HTTP_HOST blog.test; fastcgi_pass unix:%DIR%/fpm.sock;
      }
    }`;
}

export const wordPress: Stage = {
  needs: ["nginx", "wrk", ...WORDPRESS_NEEDS],
  workloads: [
    { name: "Cached WordPress page", path: "/hello-world/", peers: ["nginx"], isCached: true },
    {
      name: "Uncached WordPress page",
      path: "/hello-world/",
      headers: { Cookie: "wp-postpass_0=none" },
      connections: 5,
      minSeconds: 4,
      peers: ["nginx"],
      goal: { peer: "nginx", target: 0.97 },
    },
  ],
  async start(sandbox) {
    await Promise.all([prepareWordPress(sandbox), startFpm(sandbox, { children: 5 })]);
    await installWordPress(sandbox, "http://blog.test");
    installPlugin(sandbox.path("www"));
    return {
      bext: await serveConfig(sandbox, site("bext_cache wordpress;")),
      nginx: await startNginx(sandbox, site(NGINX_RULES)),
    };
  },
};
