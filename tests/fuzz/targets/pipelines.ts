/** Pipelined requests with doubtful framing, sent to bext and nginx. A request that both accept ends at one place. */
import assert from "node:assert/strict";
import { answerWith, bodyOf, startBackend } from "../../support/backend.ts";
import { cut, fc } from "../../support/property.ts";
import { HTTP_TOKENS, request } from "../grammars.ts";
import { ask, packetSizes, startBoth } from "../sockets.ts";
import { mostly, mutated, seq, some } from "../text.ts";

const LAST_REQUEST = "GET /return/last HTTP/1.1\r\nHost: a\r\n\r\n";
/** On this address every body is read, so a malformed one is always answered with a refusal. */
const READS_ALL = "127.0.0.2";
const REFUSALS = [400, 413, 414, 501, 505];

const configFor = (backend) => `
  map $request $first_line { "~^\\r*([!-~][ -~]*)" $1; }
  add_header X-Line $first_line always;
  proxy_ignore_client_abort on; lingering_close always; log_not_found off;
  server { %LISTEN%;
    location /echo/ { proxy_pass http://${backend}/; }
    location /stream/ { proxy_pass http://${backend}/; proxy_http_version 1.1; proxy_request_buffering off; }
    location /small/ { client_max_body_size 4; return 200 small; }
    location /static/ { try_files /file =404; }
    location /return/ { return 200 returned; }
    location /denied/ { deny all; }
  }
  server { listen ${READS_ALL}:%PORT%; location / { proxy_pass http://${backend}/; } }`;

/** No body that is sent here holds a status line. An HTTP/0.9 answer has no head, and is the connection's last. */
function answersIn(output) {
  return Array.from(output.matchAll(/HTTP\/1\.1 ([2-5]\d\d) .*\r\n(?:.+\r\n)*\r\n/g), ([head, status]) => ({
    status: Number(status),
    isRefusal: REFUSALS.includes(Number(status)),
    line: /^X-Line: (.*)/m.exec(head)?.[1].trimEnd() ?? "",
    body: /^X-Body: (.*)/m.exec(head)?.[1],
    closes: /^Connection: close/m.test(head),
  }));
}

/** A server may hang up on a malformed body that it has already answered. Any other silence swallowed a request. */
async function explainsSilence(server, text, index) {
  const answers = answersIn(await ask(server, [text], READS_ALL));
  return answers.slice(0, index).some((answer) => answer.isRefusal);
}

/** Each side is `{ server, answers }`. Names what became of each request, up to the first that one side refuses. */
async function compare(text, sides) {
  const endings = [];
  for (let index = 0;; index++) {
    const pair = sides.map(({ answers }) => answers[index]);
    const [first, second] = pair;
    const told = `request ${index + 1}: ${JSON.stringify(sides.map(({ answers }) => answers))}`;
    if (!first || !second) {
      const other = first ?? second;
      if (!other || other.isRefusal) return endings;
      assert.ok(await explainsSilence(sides[first ? 1 : 0].server, text, index), `one gave no answer to ${told}`);
      return [...endings, "refused by one"];
    }
    if (first.isRefusal && second.isRefusal) return [...endings, "refused by both"];
    // A refusal may come before the whole line has arrived.
    const isSameLine = pair.some((one, at) => one.isRefusal && pair[1 - at].line.startsWith(one.line));
    assert.ok(isSameLine || first.line === second.line, `they found different starts for ${told}`);
    if (first.isRefusal || second.isRefusal) return [...endings, "refused by one"];
    assert.equal(first.body, second.body, `they read different bodies for ${told}`);
    endings.push(first.body === undefined ? "body discarded" : "body read");
    if (first.closes || second.closes) return endings;
  }
}

export const pipelines = {
  needs: ["nginx"],
  runs: 120,
  reaches: ["body read", "body discarded", "refused by one", "refused by both"],
  input: fc.tuple(seq(some(mostly(request, [mutated(request, HTTP_TOKENS)], 4), 3, 1), LAST_REQUEST), packetSizes),
  start(stack) {
    const echo = async (head, peer) => answerWith("", { headers: [`X-Body: =${btoa(await bodyOf(head, peer))}`] });
    return startBoth(stack, configFor(stack.use(startBackend(echo)).address), { "www/file": "file" });
  },
  async check([text, sizes], { bext, nginx }) {
    const sideOf = async (server, pieces) => ({ server, answers: answersIn(await ask(server, pieces)) });
    const [whole, inPieces, theirs] = await Promise.all([
      sideOf(bext, [text]),
      sideOf(bext, cut(text, sizes)),
      sideOf(nginx, [text]),
    ]);
    assert.ok(whole.answers.every(({ status }) => status !== 500), "bext answered 500");
    await compare(text, [whole, inPieces]);
    return await compare(text, [whole, theirs]);
  },
};
