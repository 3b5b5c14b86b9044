/** Bounded load that counts what it loses. Nothing is ever tried again, as a browser would on a kept-alive connection. */
import { procFile } from "../../runtime/migrate/takeover/processes.ts";
import { Client } from "../support/client.ts";
import { sleep } from "../support/sandbox.ts";

/** "nginx" or "bext", from a header with `$pid`, since both call themselves nginx. It has to be running still. */
export function serverOf(answer) {
  const command = procFile(answer.header("x-pid"), "cmdline");
  return command && (command.startsWith("nginx: ") ? "nginx" : "bext");
}

/**
 * Runs `work` while, for each address, `clients` clients open a connection a request and as many keep theirs alive.
 * A request is lost unless it gets a whole 200.
 */
export async function countLosses(addresses, work, { clients = 1, pauseMs = 10 } = {}) {
  const tally = () => ({ sent: 0, lost: 0, slowestMs: 0, pids: new Set() });
  const counts = { fresh: tally(), keptAlive: tally() };
  let isDone = false;

  async function keepAsking(address, keepsAlive) {
    let client;
    while (!isDone) {
      const count = client ? counts.keptAlive : counts.fresh;
      const startedAt = performance.now();
      let answer;
      try {
        client ??= new Client(await Deno.connect(address));
        answer = await client.request("/", { headers: keepsAlive ? {} : { Connection: "close" } });
      } catch { /* refused, or reset */ }
      count.sent++;
      count.slowestMs = Math.max(count.slowestMs, performance.now() - startedAt);
      if (answer?.status === 200) count.pids.add(answer.header("x-pid"));
      else count.lost++;
      if (answer?.header("connection") !== "keep-alive") client = void client?.[Symbol.dispose]();
      if (pauseMs > 0) await sleep(pauseMs);
    }
    client?.[Symbol.dispose]();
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
