/** The servers that only the benchmarks start. */
import { findProgram } from "../tests/support/packages.ts";
import { accepts, freePort, ROOT, type Sandbox } from "../tests/support/sandbox.ts";
import type { Server } from "./stage.ts";

interface CaddyOptions {
  pair?: { cert: string; key: string };
  accessLog?: string;
}

/** With no admin API, automatic HTTPS, OCSP or HTTP/3, Caddy uses this one port and calls nobody. */
export async function startCaddy(sandbox: Sandbox, handle: object[], options: CaddyOptions = {}): Promise<Server> {
  const { pair, accessLog } = options;
  const port = freePort();
  const site = {
    listen: [`127.0.0.1:${port}`],
    protocols: ["h1", "h2"],
    automatic_https: { disable: true },
    tls_connection_policies: pair && [{}],
    logs: accessLog && {},
    routes: [{ handle }],
  };
  const certificates = pair && { load_files: [{ certificate: pair.cert, key: pair.key }] };
  const config = {
    admin: { disabled: true, config: { persist: false } },
    logging: accessLog && { logs: { default: { writer: { output: "file", filename: accessLog, roll: false } } } },
    apps: { tls: { certificates, disable_ocsp_stapling: true }, http: { servers: { site } } },
  };
  sandbox.write({ "caddy.json": JSON.stringify(config) });
  const env = { GOMAXPROCS: "1", XDG_DATA_HOME: sandbox.dir, XDG_CONFIG_HOME: sandbox.dir };
  const child = sandbox.start(findProgram("caddy"), ["run", "--config", "caddy.json"], { env });
  await child.until("Caddy to listen", () => accepts({ hostname: "127.0.0.1", port }));
  return { pid: child.pid, port };
}

export function fileServer(sandbox: Sandbox): object {
  return { handler: "file_server", root: sandbox.path("www") };
}

export const LEAST = "the least in Deno";

/** `args` are least.ts's, after the port. */
export async function startLeast(sandbox: Sandbox, ...args: string[]): Promise<Server> {
  const port = freePort();
  const child = sandbox.start(Deno.execPath(), ["run", "-A", `${ROOT}/bench/least.ts`, `${port}`, ...args]);
  await child.until("Deno to listen", () => accepts({ hostname: "127.0.0.1", port }));
  return { pid: child.pid, port };
}
