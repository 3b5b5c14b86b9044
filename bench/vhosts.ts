/** Times loading 1,000 WordPress vhosts beside nginx, and compares the cost of a request with that on a lone vhost. */
import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { request } from "../tests/support/client.ts";
import { missingOf, NGINX } from "../tests/support/packages.ts";
import { type Child, freePort, IS_ROOT, ROOT, Sandbox } from "../tests/support/sandbox.ts";
import { writeConfig } from "../tests/support/servers.ts";
import { measure, median } from "./measure.ts";

const SITES = 1000;
/** What noise alone can cost. */
const COST_LIMIT = 1.1;
const PROGRAMS = { bext: [Deno.execPath(), "run", "-A", `${ROOT}/main.ts`, "nginx"], nginx: [NGINX ?? "nginx"] };

const WORDPRESS = String.raw`index index.php;
client_max_body_size 64m;
add_header X-Content-Type-Options nosniff;
location = /favicon.ico { log_not_found off; access_log off; }
location = /robots.txt { allow all; log_not_found off; access_log off; }
location ~ /\. { deny all; }
location ~* /(?:uploads|files)/.*\.php$ { deny all; }
location / { try_files $uri $uri/ /index.php?$args; }
location ~* \.(js|css|png|jpg|jpeg|gif|ico)$ { expires max; log_not_found off; }
rewrite /wp-admin$ $scheme://$host$uri/ permanent;
`;

interface Started {
  child: Child;
  port: number;
  loadMs: number;
}

/** The last site is the one that is measured, by the address that wrk sends as its host. */
function vhost(index: number, port: number): string {
  return String.raw`server {
  listen 127.0.0.1:${port};
  server_name site${index}.test *.site${index}.test ${index === SITES ? "127.0.0.1" : ""};
  root www/${index};
  include wordpress.conf;
  location ~ \.php$ {
    include /etc/nginx/snippets/fastcgi-php.conf;
    fastcgi_pass unix:/run/php/site${index}.sock;
  }
}
`;
}

/** The time runs from starting the process to the last site's first answer. */
async function start(sandbox: Sandbox, program: string[], count: number, user = "root"): Promise<Started> {
  const port = freePort();
  for (let index = SITES - count + 1; index <= SITES; index++) {
    sandbox.write({ [`sites-${port}/${index}.conf`]: vhost(index, port) });
  }
  const http = `server_names_hash_max_size 8192; include /etc/nginx/mime.types; include sites-${port}/*.conf;`;
  const flags = ["-p", sandbox.dir, "-e", "stderr", "-g", "daemon off; worker_processes 1;"];
  const config = writeConfig(sandbox, `main-${port}`, port, http, IS_ROOT ? `user ${user};` : "");
  const startedAt = performance.now();
  const child = sandbox.start(program[0], [...program.slice(1), ...flags, "-c", config]);
  const ask = () => request(port, "/style.css", { headers: { Host: `site${SITES}.test` } }).catch(() => undefined);
  await child.until("the last site to answer", async () => (await ask())?.status === 200);
  return { child, port, loadMs: performance.now() - startedAt };
}

async function compareLoading(sandbox: Sandbox, rounds: number, user: string): Promise<boolean> {
  const times = { bext: [] as number[], nginx: [] as number[] };
  for (let round = 0; round < rounds; round++) {
    for (const name of ["bext", "nginx"] as const) {
      const { child, loadMs } = await start(sandbox, PROGRAMS[name], SITES, user);
      times[name].push(loadMs);
      await child.stop();
    }
  }
  const [ours, theirs] = [times.bext, times.nginx].map((each) => Math.round(median(each)));
  const limit = 3 * theirs + 1000;
  const verdict = `limit ${limit} ms ${ours < limit ? "held" : "MISSED"}`;
  console.log(`loading as ${user}: bext ${ours} ms, nginx ${theirs} ms; ${verdict}`);
  return ours < limit;
}

/** Processor time for each request, which other work on the machine disturbs less than it does the rate. */
async function requestCost({ child: { pid }, port }: Started, seconds = 1): Promise<number> {
  return (await measure({ pid, port }, { path: "/style.css" }, seconds)).cpuMicroseconds;
}

async function compareCosts(sandbox: Sandbox, rounds: number): Promise<boolean> {
  const [many, lone] = [await start(sandbox, PROGRAMS.bext, SITES), await start(sandbox, PROGRAMS.bext, 1)];
  for (const server of [many, lone]) await requestCost(server, 3);
  const ratios: number[] = [];
  for (let round = 0; round < rounds; round++) ratios.push(await requestCost(many) / await requestCost(lone));
  const holds = median(ratios) <= COST_LIMIT;
  console.log(`a request: ${median(ratios).toFixed(2)}x its cost with one vhost; limit ${holds ? "held" : "MISSED"}`);
  return holds;
}

async function main(rounds: number, isLoadOnly: boolean): Promise<void> {
  await using sandbox = new Sandbox({
    "wordpress.conf": WORDPRESS,
    "fastcgi.conf": Deno.readTextFileSync("/etc/nginx/fastcgi.conf"),
    [`www/${SITES}/style.css`]: "x".repeat(1024),
  });
  console.log(`${cpus().length} x ${cpus()[0].model}; ${SITES} vhosts, one worker, median of ${rounds} rounds`);
  const results: boolean[] = [];
  // Giving up root takes bext a second process.
  for (const user of IS_ROOT ? ["root", "www-data"] : ["oneself"]) {
    results.push(await compareLoading(sandbox, rounds, user));
  }
  if (!isLoadOnly) results.push(await compareCosts(sandbox, rounds));
  if (results.includes(false)) Deno.exitCode = 1;
}

const { values } = parseArgs({ options: { rounds: { type: "string", default: "7" }, load: { type: "boolean" } } });
const missing = missingOf(["wrk", "nginx"]);
if (missing.length > 0 || !(Number(values.rounds) >= 1)) {
  console.error(
    missing.length > 0 ? `install ${missing.join(", ")}` : "usage: deno task bench:vhosts [--rounds N] [--load]",
  );
  Deno.exit(2);
}
await main(Number(values.rounds), values.load ?? false);
