/** The proxied server, in a process of its own so that it can be killed. It sends in pieces, to be killed between them. */
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { contentOf } from "./content.ts";

const PIECES = 4;
const PAUSE_MS = 15;

createServer(async (request, response) => {
  const query = new URL(request.url ?? "", "http://backend").searchParams;
  const size = Number(query.get("size"));
  const upload = await text(request).catch(() => "");
  const body = request.method === "POST" ? upload : contentOf(query.get("key") ?? "", size);
  response.setHeader("Content-Type", "text/plain");
  if (size % 2 === 0) response.setHeader("Content-Length", body.length);
  const pieceSize = Math.ceil(body.length / PIECES);
  for (let at = 0; at < body.length; at += pieceSize) {
    response.write(body.slice(at, at + pieceSize));
    await sleep(PAUSE_MS);
  }
  response.end();
}).listen({ port: Number(Deno.args[0]), host: "127.0.0.1" }, () => console.log("listening"));
