/** Upstream servers on loopback that do exactly as they are told, wrong things included. */
import { createSocket } from "node:dgram";
import { createServer } from "node:net";
import { decode, encode, streamEncode, TRUNCATED_RESPONSE } from "dns-packet";
import { Client } from "./client.ts";
import { freePort } from "./sandbox.ts";

/** A whole HTTP/1.1 answer. */
export function answerWith(body, { status = "200 OK", headers = [] } = {}) {
  return [`HTTP/1.1 ${status}`, ...headers, `Content-Length: ${body.length}`, "", body].join("\r\n");
}

/**
 * Calls `handle(head, peer)` for each request, whose body is left for it to read from `peer`. A string that it returns
 * is sent, and the connection then stays open only with `keepsAlive`.
 */
export function startBackend(handle, { path, port = freePort(), hostname = "127.0.0.1", keepsAlive = false } = {}) {
  const listener = Deno.listen(path ? { transport: "unix", path } : { hostname, port });
  const peers = new Set();
  const backend = {
    port,
    address: `${hostname}:${port}`,
    /** The request lines so far. */
    seen: [],
    connections: 0,
    peers,
    [Symbol.dispose]() {
      listener.close();
      for (const peer of peers) peer[Symbol.dispose]();
    },
  };
  async function serve(connection) {
    using peer = Object.assign(new Client(connection), { number: ++backend.connections });
    peers.add(peer);
    try {
      for (let head; (head = await peer.head());) {
        [head.method, head.target] = head.statusLine.split(" ");
        backend.seen.push(head.statusLine);
        const answer = await handle(head, peer);
        if (answer !== undefined) await peer.send(answer);
        if (answer === undefined || !keepsAlive) break;
      }
    } catch { /* the proxy hung up */ }
    peers.delete(peer);
  }
  (async () => {
    for await (const connection of listener) serve(connection);
  })();
  return backend;
}

export async function bodyOf(head, peer) {
  const hasBody = head.header("content-length") || head.header("transfer-encoding");
  return hasBody ? (await peer.body(head)).bytes.toString("latin1") : "";
}

/** Answers with the request as it arrived. */
export async function echo(head, peer) {
  const lines = [head.statusLine, ...head.headers.map((header) => header.join(": ")), "", await bodyOf(head, peer)];
  return answerWith(lines.join("\n"));
}

/** `records` maps a name to its records, to "silent", or to `{ overTcp: records }`. Other names do not exist. */
export async function startNameServer(records) {
  const port = freePort();
  const server = { address: `127.0.0.1:${port}`, asked: [] };
  function reply(message, isTcp) {
    const { id, questions } = decode(message);
    const [{ name, type }] = questions;
    server.asked.push(`${type} ${name}`);
    const found = records[name];
    if (found === "silent") return;
    if (found?.overTcp && !isTcp) return { type: "response", id, questions, flags: TRUNCATED_RESPONSE };
    const answers = (found?.overTcp ?? found ?? []).filter((record) => [type, "CNAME"].includes(record.type))
      .map((record) => ({ name, ttl: 60, ...record }));
    return { type: "response", id, questions, answers, flags: found ? 0 : 3 };
  }
  const udp = createSocket("udp4").on("message", (message, from) => {
    const packet = reply(message, false);
    if (packet) udp.send(encode(packet), from.port, from.address);
  });
  const tcp = createServer((socket) =>
    socket.on("error", () => {}).on("data", (data) => {
      for (let at = 0; at < data.length; at += 2 + data.readUInt16BE(at)) {
        socket.write(streamEncode(reply(data.subarray(at + 2), true)));
      }
    })
  );
  await new Promise((resolve) => udp.bind(port, "127.0.0.1", resolve));
  await new Promise((resolve) => tcp.listen(port, "127.0.0.1", resolve));
  return Object.assign(server, { [Symbol.dispose]: () => [udp, tcp].forEach((socket) => socket.close()) });
}
