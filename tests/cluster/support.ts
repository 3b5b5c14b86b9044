/** A Redis, and nodes that each have a folder of their own. All of it stays on loopback. */
import { connect, createServer } from "node:net";
import { parseRedisUrl, withRedis } from "../../runtime/common/redis.ts";
import { findProgram } from "../support/packages.ts";
import { accepts, freePort, IS_ROOT } from "../support/sandbox.ts";
import { startBext, writeConfig } from "../support/servers.ts";

export const PASSWORD = "s3cret/of redis";

export async function startRedis(sandbox, ...options) {
  const port = freePort();
  const urlAt = (port) => `redis://:${encodeURIComponent(PASSWORD)}@127.0.0.1:${port}`;
  let child;
  const redis = {
    port,
    urlAt,
    url: urlAt(port),
    async start() {
      const args = ["--bind", "127.0.0.1", "--port", `${port}`, "--save", "", "--requirepass", PASSWORD, ...options];
      child = sandbox.start(findProgram("redis-server"), args);
      await child.printed(/Ready to accept/);
    },
    kill: () => child.stop("SIGKILL"),
    signal: (name) => child.signal(name),
    call: (...words) => withRedis(parseRedisUrl(redis.url), 20_000, (client) => client.call(...words)),
  };
  await redis.start();
  return redis;
}

/** Passes connections on to `target()`. While it `swallows`, they stay open and their bytes are lost for good. */
export async function startRelay(target, port = freePort()) {
  const pairs = new Set();
  const relay = { port, swallows: undefined, [Symbol.dispose]: () => (server.close(), pairs.forEach((end) => end())) };
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ host: "127.0.0.1", port: target(), noDelay: true });
    const end = () => (near.destroy(), far.destroy(), pairs.delete(end));
    pairs.add(end);
    for (const [from, to, way] of [[near, far, "commands"], [far, near, "answers"]]) {
      let isDead = false;
      from.on("error", end).on("close", () => from === near ? end() : near.end()).on("data", (bytes) => {
        isDead ||= Boolean(relay.swallows?.(way, bytes.toString()));
        if (!isDead) to.write(bytes);
      });
    }
  });
  await new Promise((resolve) => server.listen(port, "127.0.0.1", resolve));
  return relay;
}

/** A node that can be stopped and started again. `%NAME%` in `http` is its name, and `%DIR%/%NAME%` its folder. */
export function nodeOf(sandbox, name, http, { workers = 1, main = IS_ROOT ? "user root;" : "" } = {}) {
  const port = freePort();
  const node = {
    name,
    port,
    config: writeConfig(sandbox, name, port, http, main),
    earlierOutput: "",
    async start() {
      node.earlierOutput += node.child?.output ?? "";
      node.child = await startBext(sandbox, ["serve", "--nginx-config", node.config, "--workers", `${workers}`]);
      await node.child.until("it to listen", () => accepts({ hostname: "127.0.0.1", port }));
      return node;
    },
    kill: () => node.child.stop("SIGKILL"),
    connect: () => node.child.connect(),
    until: (what, probe) => node.child.until(`${what} on ${name}`, probe),
    /** Takes "host/path". */
    request(url, { headers, ...options } = {}) {
      const [, host, target] = /^([^/]*)(.*)$/.exec(url);
      return node.child.request(target, { ...options, headers: { Host: host || "shop.test", ...headers } });
    },
    text: async (url) => (await node.request(url)).text,
    shows: (url, text) => node.until(`${url} to be "${text}"`, async () => await node.text(url) === text),
    /** Resolves when its log says so. */
    isInTouch: (wanted) =>
      node.until(`contact to be ${wanted}`, () => {
        const { output } = node.child;
        return output.lastIndexOf("has caught up") >= output.lastIndexOf("cannot use redis") === wanted;
      }),
    /** Resolves to the match of the first such line from now on. */
    willPrint(pattern) {
      const { child } = node;
      const from = child.output.length;
      return () => child.until(pattern, () => pattern.exec(child.output.slice(from)));
    },
  };
  return node;
}
