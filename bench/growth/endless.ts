/** Input that never repeats. Once the bounds are full, three times as much again must add nothing. */
import { times } from "../../tests/support/client.ts";
import { freePort, type Sandbox } from "../../tests/support/sandbox.ts";
import { residentMegabytes } from "../measure.ts";
import type { Server } from "../stage.ts";
import { certify } from "./connections.ts";
import { bounded, figuresIn, type Finding, type Group, rise } from "./finding.ts";
import { CACHING_APP, CACHING_PROXY, pageQuestion, taggedPage } from "./pages.ts";
import { ask, askOn, type Question, startOrigin } from "./questions.ts";
import { descriptorCount, folderMegabytes, liveMegabytes, serveObserved } from "./readings.ts";

const REQUESTS = 20_000;
const HANDSHAKES = 2000;
const CACHE_MB = 4;
/** What SQLite's log and free pages may add. */
const DISK_ALLOWANCE = 1.25;
const OPEN_LOGS = 20;
const LIVE_LIMIT_MB = 2;
const RESIDENT_LIMIT_MB = 64;
const CLIENTS = 4;

function configFor(originPort: number, listen: string): string {
  return String.raw`bext_admin 127.0.0.1:${freePort()}; bext_admin_token ${crypto.randomUUID()};
    upstream origin { server 127.0.0.1:${originPort}; keepalive 8; }
    proxy_cache_path %DIR%/answers keys_zone=pages:10m max_size=${CACHE_MB}m bext_memory=${CACHE_MB}m;
    bext_cache_memory ${CACHE_MB}m; bext_cache_disk ${CACHE_MB}m;
    limit_req_zone $binary_remote_addr zone=rates:256k rate=1r/m; limit_req zone=rates burst=100 nodelay;
    limit_conn_zone $binary_remote_addr zone=clients:256k; limit_conn clients 10;
    set_real_ip_from 127.0.0.1; real_ip_header X-Forwarded-For;
    map $host $shard { default none; ~(\d\d)\. $1; }
    access_log %DIR%/www/$shard.log; open_log_file_cache max=${OPEN_LOGS};
    server { %LISTEN%; ${listen} server_name *.site.test;
      bext_shield zone=bots; bext_shield_probes /files/probe;
      location / { bext_app %DIR%; }
      location /files/ { log_not_found off; }
      ${CACHING_PROXY} }`;
}

function hostOf(number: number): string {
  return `host${number}.site.test`;
}

/** Every request has its own URL, Host, client and header name, and every page its own tag. */
function questionAt(number: number): Question {
  const isRefused: Question["isRight"] = ({ status }) => status === 403 || status === 404;
  const kinds: Question[] = [
    pageQuestion(`/own/${number}`, "MISS"),
    pageQuestion(`/passed/${number}`, "MISS"),
    { path: `/files/${number}`, isRight: isRefused },
    { path: `/files/probe?${number}`, isRight: isRefused },
    { path: `/nowhere/${number}`, isRight: isRefused },
  ];
  const question = number % 51 === 0 ? { method: "POST", path: `/api/invalidate/${number}` } : kinds[number % 5];
  const client = `10.${number >> 16 & 255}.${number >> 8 & 255}.${number & 255}`;
  return { ...question, headers: { "Host": hostOf(number), "X-Forwarded-For": client, [`X-${number}`]: "1" } };
}

async function* observe(sandbox: Sandbox, server: Server, round: () => Promise<unknown>): AsyncIterable<Finding> {
  const readings: Record<string, number>[] = [];
  for (const rounds of [1, 3]) {
    for (let done = 0; done < rounds; done++) await round();
    readings.push({
      live: await liveMegabytes(server),
      resident: residentMegabytes(server.pid),
      disk: Math.max(folderMegabytes(sandbox.path(".bext")), folderMegabytes(sandbox.path("answers"))),
      descriptors: descriptorCount(server),
    });
  }
  const both = figuresIn(readings);
  yield rise("Live memory, MB", both("live"), LIVE_LIMIT_MB);
  yield rise("Resident memory, MB", both("resident"), RESIDENT_LIMIT_MB);
  yield bounded(`The larger ${CACHE_MB} MB cache on disk, MB`, both("disk"), CACHE_MB * DISK_ALLOWANCE);
  yield rise("Descriptors", both("descriptors"), OPEN_LOGS);
}

async function* requests(sandbox: Sandbox, scale: number): AsyncIterable<Finding> {
  await using origin = startOrigin(taggedPage);
  sandbox.write({ ...CACHING_APP, "www/index.html": "" });
  const server = await serveObserved(sandbox, configFor(origin.port, ""));
  let next = 0;
  yield* observe(sandbox, server, () => ask(server, Math.round(REQUESTS * scale), () => questionAt(next++)));
}

/** A connection for each request, with a name of its own in its handshake. */
async function* handshakes(sandbox: Sandbox, scale: number): AsyncIterable<Finding> {
  await using origin = startOrigin(taggedPage);
  sandbox.write({ ...CACHING_APP, "www/index.html": "" });
  const [tls, port] = [certify(sandbox), freePort()];
  const server = await serveObserved(
    sandbox,
    configFor(origin.port, `listen 127.0.0.1:${port} ssl; ${tls.directives}`),
  );
  let next = 0;
  // Handshakes alone would take too long to fill the caches.
  await ask(server, Math.round(REQUESTS / 2 * scale), () => questionAt(next++));
  const visitUntil = async (end: number): Promise<void> => {
    while (next < end) {
      const number = next++;
      using client = await tls.connect(port, hostOf(number));
      await askOn(client, [questionAt(number)]);
    }
  };
  yield* observe(sandbox, server, () => {
    const end = next + HANDSHAKES * scale;
    return times(CLIENTS, () => visitUntil(end));
  });
}

export const endless: Group = {
  name: "Endless input",
  columns: ["At first", "After four times as much"],
  scenarios: [
    { name: "20,000 requests", run: requests },
    { name: "2,000 TLS names", needs: ["openssl"], run: handshakes },
  ],
};
