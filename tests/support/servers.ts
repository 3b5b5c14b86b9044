/** Starts bext, nginx and PHP-FPM in a sandbox, on loopback. */
import { ONCE_INSTALLED } from "../../runtime/common/packaging.ts";
import { Client, request } from "./client.ts";
import { NGINX, PHP_FPM } from "./packages.ts";
import { accepts, freePort, IS_ROOT, ROOT } from "./sandbox.ts";

const BEXT = ["run", "-A", ...ONCE_INSTALLED, `${ROOT}/main.ts`];

function withClient(child, port) {
  return Object.assign(child, {
    port,
    request: (target, options) => request(port, target, options),
    connect: () => Client.connect(port),
  });
}

export function runBext(sandbox, ...args) {
  return sandbox.run(Deno.execPath(), [...BEXT, ...args]);
}

export async function startBext(sandbox, args, options) {
  const child = sandbox.start(Deno.execPath(), [...BEXT, ...args], options);
  const [, port] = await child.printed(/listening on https?:\S*:(\d+)/);
  return withClient(child, Number(port));
}

/** Serves the sandbox's app/ and public/. */
export function serveProject(sandbox, workers = 1) {
  return startBext(sandbox, ["serve", "--host", "127.0.0.1", "--port", `${freePort()}`, "--workers", `${workers}`]);
}

/**
 * Writes `<name>.conf` around the body of an http block. In it, %DIR% is the sandbox, %NAME% the name, %PORT% the port,
 * and %LISTEN% a listen directive for it.
 */
export function writeConfig(sandbox, name, port, http, main = IS_ROOT ? "user root;" : "") {
  const temporary = ["client_body", "fastcgi", "proxy", "uwsgi", "scgi"].map((kind) =>
    `${kind}_temp_path %DIR%/%NAME%-${kind};`
  );
  const text = `${main} pid %DIR%/%NAME%.pid; error_log stderr; events { worker_connections 2048; }
    http { ${http.includes("access_log %") ? "" : "access_log off;"} ${temporary.join(" ")} root %DIR%/www;
    ${http}
    }`;
  const values = { DIR: sandbox.dir, NAME: name, PORT: port, LISTEN: `listen 127.0.0.1:${port}` };
  sandbox.write({ [`${name}.conf`]: text.replace(/%(DIR|NAME|PORT|LISTEN)%/g, (_, key) => values[key]) });
  return sandbox.path(`${name}.conf`);
}

export function serveConfig(sandbox, http, { workers = 1, main, port = freePort(), name = "bext" } = {}) {
  const config = writeConfig(sandbox, name, port, http, main);
  return startBext(sandbox, ["serve", "--nginx-config", config, "--workers", `${workers}`]);
}

export async function startNginxWith(sandbox, config, port) {
  const child = sandbox.start(NGINX, ["-p", sandbox.dir, "-c", config, "-e", "stderr", "-g", "daemon off;"]);
  await child.until("nginx to listen", () => accepts({ hostname: "127.0.0.1", port }));
  return withClient(child, port);
}

export function startNginx(sandbox, http, { name = "nginx" } = {}) {
  const port = freePort();
  return startNginxWith(sandbox, writeConfig(sandbox, name, port, http), port);
}

/** Listens on `<name>.sock` in the sandbox, or on `port`. */
export async function startFpm(sandbox, { children = 3, name = "fpm", port, extra = "" } = {}) {
  const path = sandbox.path(`${name}.sock`);
  sandbox.write({
    [`${name}.ini`]: `[global]\nerror_log = ${sandbox.path(`${name}.log`)}\n[www]\n${IS_ROOT ? "user = root" : ""}
listen = ${port ? `127.0.0.1:${port}` : path}\nlisten.mode = 0666\npm = static\npm.max_children = ${children}
pm.status_path = /fpm-status\n${extra}\n`,
  });
  const child = sandbox.start(PHP_FPM, ["--nodaemonize", "--allow-to-run-as-root", "-y", sandbox.path(`${name}.ini`)]);
  await child.until(
    "PHP-FPM to listen",
    () => accepts(port ? { hostname: "127.0.0.1", port } : { transport: "unix", path }),
  );
  return child;
}

/** One kept-alive connection to each worker. `target` must answer with something that tells workers apart. */
export async function connectToEachWorker(server, workers, target = "/api/worker") {
  const clients = new Map();
  await server.until(`a connection to each of ${workers} workers`, async () => {
    await Promise.all([1, 2, 3, 4].map(async () => {
      const client = await server.connect();
      const { text } = await client.request(target);
      if (clients.has(text)) client[Symbol.dispose]();
      else clients.set(text, client);
    }));
    return clients.size === workers;
  });
  return [...clients.values()];
}

export const WORKER_ROUTE = {
  "app/api/worker.ts": `const id = crypto.randomUUID(); export const GET = () => id;`,
};
