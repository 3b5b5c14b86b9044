/** Many routes, vhosts and locations: the time to load them, and to find one. */
import { freePort, ROOT, type Sandbox, until } from "../../tests/support/sandbox.ts";
import { writeConfig } from "../../tests/support/servers.ts";
import { residentMegabytes } from "../measure.ts";
import { figuresIn, FLAT, type Group, LINEAR, ratio, type Scenario } from "./finding.ts";
import { ask, type Question, scattered } from "./questions.ts";
import { processorMs, type Running, steadyMicroseconds, untilQuiet } from "./readings.ts";

const REQUESTS = 3000;
const MAX_LOAD_MS = 300_000;

/** Thing number N answers with the text N. */
interface Kind {
  name: string;
  /** Writes the files, and gives the arguments of `bext serve`. */
  write(sandbox: Sandbox, numbers: number[], port: number): string[];
  question(number: number): Question;
  isTriedInOrder?: boolean;
}

function nginxConf(sandbox: Sandbox, port: number, http: string): string[] {
  return ["--nginx-config", writeConfig(sandbox, `main-${port}`, port, `keepalive_requests 100000000; ${http}`)];
}

function vhosts(name: string, namesOf: (number: number) => string, hostOf: (number: number) => string): Kind {
  const block = (number: number): string =>
    String.raw`server { %LISTEN%; server_name ${namesOf(number)}; root www/${number}; index index.php;
      location / { try_files $uri $uri/ /index.php?$args; }
      location ~ \.php$ { fastcgi_pass unix:%DIR%/${number}.sock; }
      location = /number { return 200 ${number}; } }`;
  return {
    name,
    write: (sandbox, numbers, port) => nginxConf(sandbox, port, numbers.map(block).join("\n")),
    question: (number) => ({ path: "/number", headers: { Host: hostOf(number) } }),
  };
}

function locations(name: string, selectorOf: (number: number) => string): Kind {
  const block = (number: number): string => `location ${selectorOf(number)} { return 200 ${number}; }`;
  return {
    name,
    write: (sandbox, numbers, port) =>
      nginxConf(sandbox, port, `server { %LISTEN%; ${numbers.map(block).join("\n")} }`),
    question: (number) => ({ path: `/section/${number}/page` }),
  };
}

const routes: Kind = {
  name: "Routes of an app",
  write(sandbox, numbers, port) {
    for (const number of numbers) {
      sandbox.write({ [`${port}/app/api/${number % 100}/${number}/[id].ts`]: `export const GET = () => ${number};` });
    }
    return [sandbox.path(`${port}`), "--host", "127.0.0.1", "--port", `${port}`];
  },
  question: (number) => ({ path: `/api/${number % 100}/${number}/7` }),
};

const tomlSites: Kind = {
  name: "Sites in TOML",
  write(sandbox, numbers, port) {
    const site = (number: number): string =>
      `[[sites]]\ndomains = ["site${number}.test"]\nlisten = "127.0.0.1:${port}"\nroot = "../www/${number}"\n`;
    for (const number of numbers) sandbox.write({ [`www/${number}/number.txt`]: `${number}` });
    const server = Deno.uid() === 0 ? '[server]\nuser = "root"\n' : "";
    sandbox.write({ [`${port}/bext.config.toml`]: server + numbers.map(site).join("\n") });
    return [sandbox.path(`${port}`)];
  },
  question: (number) => ({ path: "/number.txt", headers: { Host: `site${number}.test` } }),
};

async function start(sandbox: Sandbox, flags: string[], port: number): Promise<Running> {
  const child = sandbox.start(Deno.execPath(), ["run", "-A", `${ROOT}/main.ts`, "serve", ...flags, "--workers", "1"]);
  await until("bext to listen", () => /listening on/.test(child.output) || child.code !== undefined, MAX_LOAD_MS);
  if (child.code !== undefined) throw new Error(child.output);
  return { pid: child.pid, port, stop: () => child.stop() };
}

async function costsOf(sandbox: Sandbox, kind: Kind, size: number): Promise<Record<string, number>> {
  const port = freePort();
  const server = await start(sandbox, kind.write(sandbox, [...Array(size).keys()], port), port);
  const loaded = { loadMs: processorMs(server), megabytes: residentMegabytes(server.pid) };
  await untilQuiet(server);
  const questionAt = (index: number): Question => {
    const number = scattered(index, size);
    return { ...kind.question(number), isRight: ({ text }) => text === `${number}` };
  };
  const count = kind.isTriedInOrder ? REQUESTS / 20 : REQUESTS;
  const microseconds = await steadyMicroseconds(server, () => ask(server, count, questionAt));
  await server.stop();
  return { ...loaded, microseconds };
}

function scenarioOf(kind: Kind): Scenario {
  return {
    name: kind.name,
    async *run(sandbox, scale) {
      const costs: Record<string, number>[] = [];
      for (const size of [1000, 10_000]) costs.push(await costsOf(sandbox, kind, Math.round(size * scale)));
      const both = figuresIn(costs);
      yield ratio("Start, CPU ms", both("loadMs"), LINEAR);
      yield ratio("Memory, MB", both("megabytes"));
      yield ratio("A request, CPU µs", both("microseconds"), kind.isTriedInOrder ? undefined : FLAT);
    },
  };
}

export const configuration: Group = {
  name: "Configuration",
  columns: ["1,000", "10,000"],
  scenarios: [
    routes,
    vhosts("Vhosts", (number) => `site${number}.test`, (number) => `site${number}.test`),
    vhosts("Wildcard vhosts", (number) => `*.site${number}.test site${number}.*`, (number) => `a.site${number}.test`),
    tomlSites,
    locations("Prefix locations", (number) => `/section/${number}/`),
    locations("Exact locations", (number) => `= /section/${number}/page`),
    { ...locations("Regex locations", (number) => `~ ^/section/${number}/\\w+$`), isTriedInOrder: true },
  ].map(scenarioOf),
};
