/** A 1 KB file over HTTPS and HTTP/2, from bext, nginx and Caddy. */
import assert from "node:assert/strict";
import { makeCertificate } from "../tests/support/certificates.ts";
import { findProgram } from "../tests/support/packages.ts";
import { accepts, freePort, Sandbox } from "../tests/support/sandbox.ts";
import { serveConfig, startNginx } from "../tests/support/servers.ts";
import { measureSecure, median, pinToServerCore, residentMegabytes } from "./measure.ts";
import { SMALL_FILE } from "./workloads.ts";

interface Server {
  pid: number;
  port: number;
}

type Pair = { cert: string; key: string };

export interface SecureWorkload {
  name: string;
  /** As curl names it. */
  version: "1.1" | "2";
}

export const SECURE_WORKLOADS: SecureWorkload[] = [
  { name: "1 KB over HTTPS", version: "1.1" },
  { name: "1 KB over HTTP/2", version: "2" },
];

const urlOf = ({ port }: Server): string => `https://127.0.0.1:${port}/small.html`;

/** With no admin API, automatic HTTPS, OCSP or HTTP/3, Caddy uses this one port and calls nobody. */
async function startCaddy(sandbox: Sandbox, { cert, key }: Pair): Promise<Server> {
  const port = freePort();
  const site = {
    listen: [`127.0.0.1:${port}`],
    protocols: ["h1", "h2"],
    automatic_https: { disable: true },
    tls_connection_policies: [{}],
    routes: [{ handle: [{ handler: "file_server", root: sandbox.path("www") }] }],
  };
  const tls = { certificates: { load_files: [{ certificate: cert, key }] }, disable_ocsp_stapling: true };
  const config = { admin: { disabled: true, config: { persist: false } }, apps: { tls, http: { servers: { site } } } };
  sandbox.write({ "caddy.json": JSON.stringify(config) });
  const env = { GOMAXPROCS: "1", XDG_DATA_HOME: sandbox.dir, XDG_CONFIG_HOME: sandbox.dir };
  const child = sandbox.start(findProgram("caddy"), ["run", "--config", "caddy.json"], { env });
  await child.until("Caddy to listen", () => accepts({ hostname: "127.0.0.1", port }));
  return { pid: child.pid, port };
}

async function startServers(sandbox: Sandbox, pair: Pair): Promise<Server[]> {
  const site = `include /etc/nginx/mime.types; keepalive_requests 100000000; ssl_protocols TLSv1.2 TLSv1.3;
    server { %LISTEN% ssl http2; ssl_certificate ${pair.cert}; ssl_certificate_key ${pair.key}; }`;
  return [await serveConfig(sandbox, site), await startNginx(sandbox, site), await startCaddy(sandbox, pair)];
}

async function assertServes(sandbox: Sandbox, server: Server, { cert }: Pair, version: string): Promise<void> {
  const options = ["-qsS", "--noproxy", "*", "--cacert", cert, `--http${version}`, "-w", "%{http_version}"];
  assert.equal((await sandbox.run("curl", [...options, urlOf(server)])).output, SMALL_FILE + version);
}

async function compare(
  servers: Server[],
  { name, version }: SecureWorkload,
  rounds: number,
  seconds: number,
): Promise<Record<string, string | number>> {
  // V8 compiles on the same core, which takes a few seconds.
  for (const [index, server] of servers.entries()) await measureSecure(urlOf(server), version, index === 0 ? 5 : 1);
  const rates: number[][] = servers.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (let turn = 0; turn < servers.length; turn++) {
      // Taking turns at going first cancels a machine that drifts.
      const index = (round + turn) % servers.length;
      rates[index].push(await measureSecure(urlOf(servers[index]), version, seconds));
    }
  }
  const [bext, nginx, caddy] = rates;
  const ratioTo = (theirs: number[]): number => Number(median(bext.map((rate, i) => rate / theirs[i])).toFixed(2));
  return {
    work: name,
    "bext req/s": Math.round(median(bext)),
    "nginx req/s": Math.round(median(nginx)),
    "Caddy req/s": Math.round(median(caddy)),
    "to nginx": ratioTo(nginx),
    "to Caddy": ratioTo(caddy),
    "memory MB": servers.map(({ pid }) => residentMegabytes(pid)).join(" / "),
  };
}

export async function compareSecure(workloads: SecureWorkload[], rounds: number, seconds: number): Promise<void> {
  await using sandbox = new Sandbox({ "www/small.html": SMALL_FILE });
  const pair = makeCertificate(sandbox.dir, "site", { names: ["127.0.0.1"] });
  const servers = await startServers(sandbox, pair);
  for (const { pid } of servers) await pinToServerCore(pid);
  const rows = [];
  for (const workload of workloads) {
    for (const server of servers) await assertServes(sandbox, server, pair, workload.version);
    rows.push(await compare(servers, workload, rounds, seconds));
  }
  console.table(rows);
}
