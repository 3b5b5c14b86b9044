import { Client } from "../support/client.ts";
import { fc } from "../support/property.ts";
import { Sandbox, sleep } from "../support/sandbox.ts";
import { serveConfig, startNginx } from "../support/servers.ts";

/** bext and nginx on one configuration. Their complaints go to files, since a long run makes many. */
export async function startBoth(stack, http, files) {
  const sandbox = stack.use(new Sandbox(files));
  const quiet = `error_log %DIR%/%NAME%.log error; ${http}`;
  const [bext, nginx] = await Promise.all([serveConfig(sandbox, quiet), startNginx(sandbox, quiet)]);
  return { bext, nginx };
}

/** Larger than the usual cuts, since each takes a pause. */
export const packetSizes = fc.noBias(fc.array(fc.integer({ min: 1, max: 100 }), { minLength: 3 }));

/** Writes the pieces with pauses, so that they are read apart, ends the output, and gives all that the other side sends. */
export async function converse(connection, pieces) {
  using peer = new Client(connection);
  connection.setNoDelay(true);
  const received = peer.rest();
  try {
    for (const [index, piece] of pieces.entries()) {
      if (index > 0) await sleep(1);
      await peer.send(piece);
    }
    await connection.closeWrite();
  } catch { /* it has hung up, as it may */ }
  return await received;
}

export async function ask(server, pieces, hostname = "127.0.0.1") {
  return await converse(await Deno.connect({ hostname, port: server.port }), pieces);
}
