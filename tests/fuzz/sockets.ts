import { Client } from "../support/client.ts";
import { Sandbox } from "../support/sandbox.ts";
import { serveConfig, startNginx } from "../support/servers.ts";

/** bext and nginx on one configuration. Only errors that no client or upstream should cause reach their output. */
export async function startBoth(stack, http, files) {
  const sandbox = stack.use(new Sandbox(files));
  const quiet = `error_log %DIR%/%NAME%.log error; ${http}`;
  const [bext, nginx] = await Promise.all([serveConfig(sandbox, quiet), startNginx(sandbox, quiet)]);
  return { bext, nginx, sandbox };
}

/** Writes each piece as a packet of its own, ends the output, and gives all that the other side sends. */
export async function converse(connection, pieces) {
  using peer = new Client(connection);
  connection.setNoDelay(true);
  const received = peer.rest();
  try {
    for (const piece of pieces) await peer.send(piece);
    await connection.closeWrite();
  } catch { /* it has hung up, as it may */ }
  return await received;
}

export async function ask(server, pieces, hostname = "127.0.0.1") {
  return await converse(await Deno.connect({ hostname, port: server.port }), pieces);
}
