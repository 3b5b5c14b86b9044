import { answerWith, bodyOf, startBackend } from "../support/backend.ts";
import { findProgram } from "../support/packages.ts";
import { accepts, freePort, IS_ROOT, until } from "../support/sandbox.ts";
import { serveConfig, writeConfig } from "../support/servers.ts";

const MAIN = `${IS_ROOT ? "user root;" : ""} error_log %DIR%/error.log notice;`;

/** `/to/...?NAME` goes to that upstream. */
const withServer = (upstreams, inServer) =>
  `${upstreams} server { %LISTEN%; add_header X-Tried $upstream_addr always; ${inServer}
     location /to { proxy_pass http://$args; } }`;

export async function serveUpstreams(sandbox, upstreams, { inServer = "", workers = 2 } = {}) {
  const bext = await serveConfig(sandbox, withServer(upstreams, inServer), { workers, main: MAIN });
  const count = (text) => sandbox.read("error.log").split(text).length - 1;
  const logged = (text, times = 1) => bext.until(`"${text}" in the log`, () => count(text) >= times);
  return Object.assign(bext, {
    count,
    logged,
    /** The sorted, distinct answers to some requests. A failure shows as its status. */
    async answerers(name, requests = 12) {
      const answers = new Set();
      for (let i = 0; i < requests; i++) {
        const { status, text } = await bext.request(`/to?${name}`);
        answers.add(status === 200 ? text : status);
      }
      return [...answers].sort().join(" ");
    },
    async reload(next = upstreams) {
      const before = count(": reloaded");
      writeConfig(sandbox, "bext", bext.port, withServer(upstreams = next, inServer), MAIN);
      bext.signal("SIGHUP");
      await logged(": reloaded", before + 1);
    },
  });
}

/**
 * Answers with its name and its `status`. `/health` gets `health` instead, or waits for `held` if that is a promise.
 * `/to/wait` is answered when the test calls what it finds in `waiting`.
 */
export function startNamed(name, options) {
  const backend = startBackend(async (head, peer) => {
    await bodyOf(head, peer);
    if (head.target.startsWith("/health")) {
      backend.probes.push(Object.assign(head, { peer }));
      await backend.held;
      return answerWith(`${name} is ready`, { status: `${backend.health} Said`, headers: ["X-Role: main"] });
    }
    if (head.header("upgrade")) {
      await peer.send("HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: upgrade\r\n\r\n");
      return void await peer.rest();
    }
    if (head.target.startsWith("/to/wait")) await new Promise((resolve) => backend.waiting.push(resolve));
    return answerWith(name, { status: `${backend.status} Said` });
  }, options);
  return Object.assign(backend, {
    status: 200,
    health: 200,
    probes: [],
    waiting: [],
    probedAgain(times) {
      const wanted = backend.probes.length + times;
      return until(`${times} more probes of ${name}`, () => backend.probes.length >= wanted);
    },
  });
}

export async function startRedis(sandbox, { port = freePort(), password } = {}) {
  const guard = password ? ["--requirepass", password] : [];
  const child = sandbox.start(findProgram("redis-server"), [
    "--bind",
    "127.0.0.1",
    "--port",
    `${port}`,
    "--save",
    "",
    ...guard,
  ]);
  await child.until("Redis to listen", () => accepts({ hostname: "127.0.0.1", port }));
  const command = async (...args) => {
    const env = password ? { REDISCLI_AUTH: password } : {};
    const { output } = await sandbox.run(findProgram("redis-cli"), ["-h", "127.0.0.1", "-p", `${port}`, ...args], {
      env,
    });
    return output.trim().split("\n").filter(Boolean).sort();
  };
  return Object.assign(child, { port, command });
}
