/** Doubtful answers from HTTP, FastCGI and SCGI servers, passed on by bext and by nginx. */
import assert from "node:assert/strict";
import { cut, fc } from "../../support/property.ts";
import { freePort } from "../../support/sandbox.ts";
import { cgiAnswer, FASTCGI_TOKENS, fastCgiAnswer, HTTP_TOKENS, httpAnswer } from "../grammars.ts";
import { ask, converse, packetSizes, startBoth } from "../sockets.ts";
import { any, mostly, mutated } from "../text.ts";

const ANSWERS = {
  proxy: mutated(httpAnswer, HTTP_TOKENS),
  unbuffered: mutated(httpAnswer, HTTP_TOKENS),
  fastcgi: mutated(fastCgiAnswer, FASTCGI_TOKENS),
  scgi: mutated(any(cgiAnswer, httpAnswer), HTTP_TOKENS),
};

const sometimesCutShort = (answer) =>
  fc.tuple(answer, mostly(fc.constant(0), [fc.integer({ min: 1, max: 12 })], 3))
    .map(([text, missing]) => text.slice(0, text.length - missing));

const RECORD_SEAM = /\0*\x01\x06[^]{6}/g;

const configFor = (backend) => `
  proxy_ignore_client_abort on; fastcgi_ignore_client_abort on; scgi_ignore_client_abort on; proxy_http_version 1.1;
  server { %LISTEN%;
    add_header X-Passed yes always;
    error_page 502 = @failed;
    location @failed { add_header X-Failed yes; return 200; }
    location /proxy { proxy_pass http://${backend}; }
    location /unbuffered { proxy_pass http://${backend}; proxy_buffering off; }
    location /fastcgi { fastcgi_pass ${backend}; }
    location /scgi { scgi_pass ${backend}; }
  }`;

/** Reads chunks strictly, and apart from the decoder under test. */
function unchunk(text) {
  let body = "";
  for (let line; (line = /^([\da-f]+)\r\n/.exec(text));) {
    const end = line[0].length + parseInt(line[1], 16);
    if (text.slice(end, end + 2) !== "\r\n") break;
    body += text.slice(line[0].length, end);
    text = text.slice(end + 2);
    if (line[1] === "0") return { body, rest: text };
  }
}

/** What a client makes of the output: `{ status, body, rest, isSized }`, or nothing if it is a failure or was cut. */
function wholeAnswerIn(output, method) {
  const [head, code] = /^HTTP\/1\.1 (\d{3})[^]*?\r\n\r\n/.exec(output) ?? [];
  if (!head || !head.includes("\r\nX-Passed: yes")) return;
  const [status, after] = [Number(code), output.slice(head.length)];
  if (method === "HEAD" || status < 200 || status === 204 || status === 304) return { status, body: "", rest: after };
  const framings = [...head.matchAll(/\n(?:transfer-encoding|content-length): *(.*)/gi)].map(([, value]) => value);
  assert.equal(framings.length, 1, `not exactly one framing in ${JSON.stringify(head)}`);
  const size = Number(framings[0]);
  const framed = framings[0] === "chunked"
    ? unchunk(after)
    : after.length >= size && { body: after.slice(0, size), rest: after.slice(size), isSized: true };
  return framed ? { status, ...framed } : undefined;
}

export const upstreams = {
  needs: ["nginx"],
  runs: 120,
  reaches: ["passed by both", "passed by neither"],
  input: fc.noBias(fc.constantFrom(...Object.keys(ANSWERS))).chain((path) =>
    fc.tuple(
      fc.constant(path),
      sometimesCutShort(ANSWERS[path]),
      fc.constantFrom("GET", "GET", "GET", "HEAD"),
      packetSizes,
    )
  ),
  async start(stack) {
    const port = freePort();
    const listener = stack.use(Deno.listen({ hostname: "127.0.0.1", port }));
    const script = { pieces: [] };
    (async () => {
      for await (const connection of listener) converse(connection, script.pieces);
    })();
    return { script, ...await startBoth(stack, configFor(`127.0.0.1:${port}`)) };
  },
  async check([path, text, method, sizes], { script, bext, nginx }) {
    const through = async (server, pieces) => {
      script.pieces = pieces;
      const output = await ask(server, [`${method} /${path} HTTP/1.1\r\nHost: a\r\n\r\n`]);
      return [wholeAnswerIn(output, method), output.includes("X-Failed")];
    };
    const [ours] = await through(bext, [text]);
    assert.equal(ours?.rest ?? "", "", "bext sent bytes after its answer");
    const [inPieces] = await through(bext, cut(text, sizes));
    assert.deepEqual(inPieces, ours, "the cuts changed bext's answer");
    const [theirs, refusedTheHead] = await through(nginx, [text]);
    // Once all that was announced has come, a later fault takes nothing from the answer.
    assert.ok(theirs || refusedTheHead || !ours?.body || ours.isSized, "bext passed as whole what nginx cut");
    if (!ours || !theirs) return `passed by ${ours ? "bext alone" : theirs ? "nginx alone" : "neither"}`;
    // nginx takes an interim answer for the final one.
    if (theirs.status < 200) return "interim";
    // A tab may surround a value. nginx takes it for part of the number, and before 1.23 then ignores the length.
    if (/content-length:[^\n]*\t/i.test(text.replace(RECORD_SEAM, ""))) return "tab in the length";
    assert.deepEqual([ours.status, ours.body], [theirs.status, theirs.body]);
    return "passed by both";
  },
};
