/**
 * The least that Deno can do for some work, as a ceiling for bext. It parses nothing and has no timeouts, and it takes
 * each read for one whole message. Usage: least.ts PORT json | proxy BACKEND_PORT | fastcgi SOCKET SCRIPT
 */
import { Params, writeOpening } from "../runtime/upstream/fastcgi/records.ts";

type Answerer = (request: Uint8Array) => Uint8Array | Promise<Uint8Array>;

const [port, work, backend, script] = Deno.args;
const CHILDREN = 5;
const END_RECORD_SIZE = 16;
const [encoder, decoder] = [new TextEncoder(), new TextDecoder()];

function answerWith(body: string): Uint8Array {
  return encoder.encode(`HTTP/1.1 200 OK\r\nContent-Length: ${body.length}\r\n\r\n${body}`);
}

async function ask(server: Deno.Conn, request: Uint8Array, buffer: Uint8Array): Promise<Uint8Array> {
  await server.write(request);
  return buffer.subarray(0, await server.read(buffer) ?? 0);
}

function json(request: Uint8Array): Uint8Array {
  const id = /(\w+) HTTP/.exec(decoder.decode(request))?.[1];
  return answerWith(JSON.stringify({ id, name: "Morning mug", price: 2400 }));
}

/** The children are let go with the last client, since the other servers need them. */
const pool = { idle: [] as Deno.Conn[], size: 0, waiting: [] as ((server: Deno.Conn) => void)[], clients: 0 };
const opening = new Uint8Array(1024);
const params = new Params([["SCRIPT_FILENAME", script ?? ""], ["REQUEST_METHOD", "GET"]]);
const scriptRequest = Uint8Array.of(
  ...opening.subarray(0, writeOpening(opening, 1, true, params)),
  1,
  5,
  0,
  1,
  0,
  0,
  0,
  0,
);

async function fastCgi(buffer: Uint8Array): Promise<Uint8Array> {
  const server = pool.idle.pop() ??
    await (pool.size < CHILDREN && ++pool.size
      ? Deno.connect({ transport: "unix", path: backend })
      : new Promise<Deno.Conn>((resolve) => pool.waiting.push(resolve)));
  const records = await ask(server, scriptRequest, buffer);
  const next = pool.waiting.shift();
  if (next) next(server);
  else pool.idle.push(server);
  const output = decoder.decode(records.subarray(0, -END_RECORD_SIZE));
  return answerWith(output.slice(output.indexOf("\r\n\r\n") + 4).replace(/\0+$/, ""));
}

async function serve(client: Deno.TcpConn): Promise<void> {
  const [input, output] = [new Uint8Array(4096), new Uint8Array(4096)];
  pool.clients++;
  using server = work === "proxy" ? await Deno.connect({ hostname: "127.0.0.1", port: Number(backend) }) : undefined;
  const answer: Answerer = server
    ? (request) => ask(server, request, output)
    : work === "json"
    ? json
    : () => fastCgi(output);
  try {
    for (let size; (size = await client.read(input));) await client.write(await answer(input.subarray(0, size)));
  } catch {
    // The load ends by resetting its connections.
  }
  client.close();
  if (--pool.clients > 0) return;
  for (const server of pool.idle.splice(0)) server.close();
  pool.size = 0;
}

for await (const client of Deno.listen({ hostname: "127.0.0.1", port: Number(port) })) {
  client.setNoDelay(true);
  serve(client);
}
