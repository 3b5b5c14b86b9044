/** Many idle connections: their memory, what they cost while nothing happens, and what a request costs beside them. */
import { makeCertificate } from "../../tests/support/certificates.ts";
import { Client, times } from "../../tests/support/client.ts";
import { freePort, type Sandbox, sleep } from "../../tests/support/sandbox.ts";
import { median, residentMegabytes } from "../measure.ts";
import { SMALL_FILE } from "../stage.ts";
import { bounded, figuresIn, type Finding, FLAT, type Group, ratio } from "./finding.ts";
import { ask, askOn } from "./questions.ts";
import { processorMs, serveObserved, steadyMicroseconds } from "./readings.ts";

const REQUESTS = 5000;
const OPENED_AT_ONCE = 10;
const IDLE_SAMPLES = 5;
const IDLE_SAMPLE_MS = 400;
const FILE = { path: "/small.html" };

export interface Certified {
  directives: string;
  connect(port: number, name?: string): Promise<Client>;
}

/** For `*.site.test`. */
export function certify(sandbox: Sandbox): Certified {
  const issuer = makeCertificate(sandbox.dir, "ca", { isCa: true });
  const { cert, key } = makeCertificate(sandbox.dir, "site", { names: ["*.site.test"], issuer });
  const caCerts = [Deno.readTextFileSync(issuer.cert)];
  return {
    directives: `ssl_protocols TLSv1.2 TLSv1.3; ssl_certificate ${cert}; ssl_certificate_key ${key};`,
    async connect(port, hostname = "www.site.test") {
      const connection = await Deno.connect({ hostname: "127.0.0.1", port });
      connection.setNoDelay(true);
      return new Client(await Deno.startTls(connection, { hostname, caCerts }));
    },
  };
}

async function* run(sandbox: Sandbox, scale: number, mostKilobytes: number, tls?: Certified): AsyncIterable<Finding> {
  sandbox.write({ "www/small.html": SMALL_FILE });
  const idlePort = freePort();
  const listen = `listen 127.0.0.1:${idlePort} ${tls ? `ssl; ${tls.directives}` : ";"}`;
  const server = await serveObserved(sandbox, `keepalive_timeout 1h; server { %LISTEN%; ${listen} }`);
  const requestCost = (): Promise<number> => steadyMicroseconds(server, () => ask(server, REQUESTS, () => FILE));
  using held = new DisposableStack();
  const clients: Client[] = [];
  const costs: Record<string, number>[] = [];
  await requestCost();
  const unburdened = residentMegabytes(server.pid);

  for (const size of [1000 * scale, 10_000 * scale]) {
    while (clients.length < size) {
      await times(OPENED_AT_ONCE, async () => {
        const client = held.use(await (tls ? tls.connect(idlePort) : Client.connect(idlePort)));
        clients.push(client);
        await askOn(client, [FILE]);
      });
    }
    const request = await requestCost();
    const kilobytes = (residentMegabytes(server.pid) - unburdened) * 1024 / clients.length;
    const samples: number[] = [];
    while (samples.length < IDLE_SAMPLES) {
      const before = processorMs(server);
      await sleep(IDLE_SAMPLE_MS);
      samples.push((processorMs(server) - before) * 1000 / IDLE_SAMPLE_MS);
    }
    costs.push({ request, idle: median(samples), kilobytes });
  }
  // None of this counts if the server has let them go.
  await askOn(clients[0], [FILE]);
  const both = figuresIn(costs);
  yield bounded("Memory each, KB", both("kilobytes"), mostKilobytes);
  yield ratio("Idle, CPU ms a second", both("idle"), FLAT);
  yield ratio("A request beside them, CPU µs", both("request"), FLAT);
}

export const connections: Group = {
  name: "Idle connections",
  columns: ["1,000", "10,000"],
  scenarios: [
    { name: "HTTP/1.1", run: (sandbox, scale) => run(sandbox, scale, 32) },
    { name: "HTTPS", needs: ["openssl"], run: (sandbox, scale) => run(sandbox, scale, 96, certify(sandbox)) },
  ],
};
