/** A PROXY header, target, Host and Range that bext and nginx both accept mean the same to both. */
import assert from "node:assert/strict";
import { cut, fc } from "../../support/property.ts";
import { proxyHeader } from "../grammars.ts";
import { PARSERS } from "../parsers.ts";
import { ask, packetSizes, startBoth } from "../sockets.ts";
import { mostly, mutated, seq, some, words } from "../text.ts";

const CONFIG = `
  add_header X-Read "client=$proxy_protocol_addr,$proxy_protocol_port host=$host path=$path args=$args" always;
  server { %LISTEN% proxy_protocol; set $path $uri; location / { try_files /file =404; } }`;

/** nginx keeps a final dot if the port holds a dot too, and bext does not follow it in that. */
const host = mutated(
  seq(mostly(some(words("a B . - _ 1"), 4, 1), ["[::1]", "[::A]"]), mostly("", [":", ":80", ":x"], 3)),
  [...".:[]@/\\%"],
).filter((text) => !/\.:.*\./.test(text));
const path = seq("/", some(words("/ / . .. %2e %2E %2f %25 %3f %23 %20 %ff a + ; \\ ? #"), 8));
const target = seq(mostly("", [seq("http://", host)], 4), mutated(path, [..."/.%?#"]));
const range = mutated(PARSERS.range.grammar, PARSERS.range.tokens);
const oneLine = (arbitrary) => arbitrary.filter((text) => !/[\r\n\t]|%0[ad]/i.test(text));

const request = seq(
  mostly("PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r\n", [proxyHeader], 4),
  seq("GET ", oneLine(target), " HTTP/1.1\r\n"),
  seq("Host: ", mostly("a", [oneLine(host)], 3), "\r\n"),
  mostly("", [seq("Range: ", oneLine(range), "\r\n")], 2),
  "\r\n",
);

function meaningIn(output) {
  const status = /^HTTP\/1\.1 (200|206|416)/.exec(output)?.[1];
  const [read] = /X-Read: [^\r]*/.exec(output) ?? [];
  return status && { status, read, ranges: output.match(/Content-Range: .*/g) };
}

export const meanings = {
  needs: ["nginx"],
  runs: 150,
  reaches: ["200", "206", "416"],
  input: fc.tuple(request, packetSizes),
  start: (stack) => startBoth(stack, CONFIG, { "www/file": "0123456789" }),
  async check([text, sizes], { bext, nginx }) {
    // nginx needs the PROXY header in one piece.
    const [ours, theirs] = (await Promise.all([ask(bext, cut(text, sizes)), ask(nginx, [text])])).map(meaningIn);
    if (!ours || !theirs) return `accepted by ${ours ? "bext alone" : theirs ? "nginx alone" : "neither"}`;
    assert.deepEqual(ours, theirs);
    return ours.status;
  },
};
