/** Bounded load that counts what it loses. Nothing is ever tried again, as a browser would on a kept-alive connection. */
import { procFile } from "../../runtime/migrate/takeover/processes.ts";
import { Client, formatRequest } from "../support/client.ts";
import { sleep } from "../support/sandbox.ts";

/** "nginx" or "bext", from a header with `$pid`, since both call themselves nginx. It has to be running still. */
export function serverOf(answer) {
  const command = procFile(answer.header("x-pid"), "cmdline");
  return command && (command.startsWith("nginx: ") ? "nginx" : "bext");
}

/**
 * Runs `work` while, for each address, `clients` clients open a connection a request and as many keep theirs alive.
 * A request is lost unless it gets a whole 200. A close that is seen between two requests counts as `closedIdle`.
 */
export async function countLosses(addresses, work, { clients = 1, pauseMs = 50 } = {}) {
  const tally = () => ({ sent: 0, lost: 0, closedIdle: 0, slowestMs: 0, pids: new Set() });
  const counts = { fresh: tally(), keptAlive: tally() };
  let isDone = false;

  async function useConnection(address, keepsAlive) {
    let [count, startedAt] = [counts.fresh, performance.now()];
    using client = await Deno.connect(address).then((connection) => new Client(connection), () => undefined);
    for (;;) {
      let isClosed = false;
      const answering = client?.answer().catch(() => undefined).finally(() => isClosed = true);
      if (count === counts.keptAlive) {
        // Clients that kept in step would all win or all lose the race with a close.
        await sleep(2 * pauseMs * Math.random());
        if (isClosed) count.closedIdle++;
        if (isClosed || isDone) return;
        startedAt = performance.now();
      }
      await client?.send(formatRequest("/", { headers: keepsAlive ? {} : { Connection: "close" } })).catch(() => {});
      const answer = await answering;
      count.sent++;
      count.slowestMs = Math.max(count.slowestMs, performance.now() - startedAt);
      if (answer?.status === 200) count.pids.add(answer.header("x-pid"));
      else count.lost++;
      if (answer?.header("connection") !== "keep-alive") return;
      count = counts.keptAlive;
    }
  }

  async function keepAsking(address, keepsAlive) {
    for (; !isDone; await sleep(pauseMs)) await useConnection(address, keepsAlive);
  }

  const load = addresses.flatMap((address) =>
    Array.from({ length: 2 * clients }, (_, index) => keepAsking(address, index < clients))
  );
  try {
    return { result: await work(), ...counts };
  } finally {
    isDone = true;
    await Promise.all(load);
  }
}
