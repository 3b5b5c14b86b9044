/**
 * Writes docs/dashboard.png: a few clients' sites on loopback, made-up visitors, and Chromium looking at the dashboard.
 * Usage: deno run -A --no-check bench/dashboard_picture.ts [SECONDS]. With 0 it serves until it is interrupted.
 */
import { launchBrowser, openDashboard } from "../tests/dashboard/support.ts";
import { answerWith, startBackend } from "../tests/support/backend.ts";
import { makeCertificate } from "../tests/support/certificates.ts";
import { freePort, ROOT, Sandbox, sleep } from "../tests/support/sandbox.ts";
import { serveConfig, startFpm } from "../tests/support/servers.ts";

const TOKEN = crypto.randomUUID();
const php = (version: string): string => `
  location / { try_files $uri /index.php$is_args$args; }
  location = /missing { return 404; }
  location ~ \\.php$ {
    fastcgi_pass unix:php${version}-fpm.sock;
    fastcgi_param REQUEST_METHOD $request_method;
    fastcgi_param SCRIPT_FILENAME $document_root$fastcgi_script_name;
    fastcgi_cache pages; fastcgi_cache_key $host$request_uri; fastcgi_cache_valid 15s;
  }`;
const proxy = (name: string): string => `location / { proxy_pass http://${name}; }`;

const SITES = [
  {
    name: "shop.example.com",
    client: "Example Outfitters",
    days: 72,
    visits: 40,
    root: "shop/public",
    body: php("8.3"),
  },
  { name: "blog.example.org", client: "Example Press", days: 10, visits: 26, root: "blog", body: php("8.2") },
  { name: "api.example.com", client: "Example Outfitters", days: 72, visits: 18, root: "docs", body: proxy("api") },
  { name: "docs.example.net", client: "Example Labs", days: 48, visits: 9, root: "docs", body: "" },
  { name: "news.example.org", client: "Example Press", days: 85, visits: 5, root: "blog", body: php("8.3") },
  {
    name: "search.example.com",
    client: "Example Outfitters",
    days: 72,
    visits: 2,
    root: "docs",
    body: proxy("search"),
  },
  { name: "media.example.net", client: "Example Labs", days: 48, visits: 1, root: "docs", body: proxy("media") },
];
const PAGE = `<?php usleep(random_int(8, 45) * 1000); header("Cache-Tag: posts"); echo str_repeat("text ", 5000);`;

await using sandbox = new Sandbox({
  "shop/artisan": "",
  "shop/public/index.php": PAGE,
  "blog/wp-config.php": "",
  "blog/index.php": PAGE,
  "docs/index.html": "text ".repeat(3000),
});
/** Enough for the cold start to have left the charts. */
const seconds = Number(Deno.args[0] ?? 330);
const start = Date.now();
const age = (): number => (Date.now() - start) / 1000;
/** From 0 to 1: a rush of visitors, in which the backends slow down and some fail. */
const rush = (): number => Math.exp(-(((age() % 330 - 210) / 22) ** 2));

const backends = Array.from({ length: 6 }, () =>
  startBackend(async () => {
    await sleep(4 + Math.random() * (20 + 110 * rush()));
    const fails = Math.random() < 0.002 + 0.15 * rush() ** 3;
    return answerWith("{}", { status: fails ? "503 Service Unavailable" : "200 OK" });
  }));
const group = (from: number, to: number): string =>
  backends.slice(from, to).map(({ address }) => `server ${address};`).join(" ") + " bext_health_check tcp;";

const [adminPort, tlsPort] = [freePort(), freePort()];
const servers = SITES.map(({ name, client, days, root, body }) => {
  const { cert, key } = makeCertificate(sandbox.path("keys"), name, { days });
  return `server {
    %LISTEN%; listen 127.0.0.1:${tlsPort} ssl; ssl_certificate ${cert}; ssl_certificate_key ${key};
    server_name ${name}; bext_client "${client}"; root %DIR%/${root};
    ${body}
  }`;
});
for (const name of ["php8.2-fpm", "php8.3-fpm"]) await startFpm(sandbox, { name });
const bext = await serveConfig(
  sandbox,
  `bext_admin ${adminPort}; bext_admin_token ${TOKEN};
  fastcgi_cache_path %DIR%/cache keys_zone=pages:10m max_size=1g;
  upstream api { least_conn; ${group(0, 3)} }
  upstream search { ${group(3, 5)} }
  upstream media { ${group(5, 6)} }
  ${servers.join("\n")}`,
  { workers: 2 },
);
console.log(`http://127.0.0.1:${adminPort}/ takes the token ${TOKEN}`);

const TICKETS = SITES.flatMap((site) => Array(site.visits).fill(site));
function visit(): Promise<unknown> {
  const { name, body } = TICKETS[Math.floor(Math.random() * TICKETS.length)];
  const page = body ? `/page/${Math.floor(Math.random() ** 4 * 16)}` : "/";
  return bext.request(Math.random() < 0.008 ? "/missing" : page, { headers: { Host: name } });
}

let isOver = false;

async function sendVisitors(): Promise<void> {
  for (let due = Date.now(); !isOver;) {
    visit().catch(() => {});
    due += 1000 / (42 + 6 * Math.sin(age() / 17) + 45 * rush()) * 2 * Math.random();
    if (due > Date.now()) await sleep(due - Date.now());
  }
}

async function takePicture(): Promise<void> {
  await using browser = await launchBrowser();
  const page = await openDashboard(browser, adminPort, TOKEN);
  await page.setViewportSize({ width: 1400, height: 1000 });
  await page.locator("canvas").nth(3).waitFor();
  await page.screenshot({ path: `${ROOT}/docs/dashboard.png`, fullPage: true });
}

Deno.addSignalListener("SIGINT", () => isOver = true);
const visitors = sendVisitors();
while (!isOver && (seconds === 0 || age() < seconds)) await sleep(200);
if (!isOver) await takePicture().finally(() => isOver = true);
await visitors;
for (const backend of backends) backend[Symbol.dispose]();
