/** Asks TLS servers with curl and openssl. Every name leads to loopback. */
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { SideBySide } from "../support/side_by_side.ts";

export const TOOLS = ["openssl", "curl"];
export const WITH_NGINX = [...TOOLS, "nginx"];

function run(program, args, input = "") {
  const child = spawn(program, args);
  let text = "";
  for (const stream of [child.stdout, child.stderr]) stream.setEncoding("latin1").on("data", (piece) => text += piece);
  child.stdin.on("error", () => {}).end(input, "latin1");
  return new Promise((resolve) => child.on("close", (code) => resolve({ code, text })));
}

/** Gives `<status> <body>`, or `curl <exit code>`. The certificate is not checked unless `args` has `--cacert`. */
export async function curl({ port }, url, ...args) {
  const trust = args.includes("--cacert") ? [] : ["-k"];
  const fixed = ["-q", "-s", "--noproxy", "*", "--connect-to", `::127.0.0.1:${port}`, "-w", "%{http_code}"];
  const { code, text } = await run("curl", [...fixed, ...trust, ...args, url]);
  if (code !== 0) return `curl ${code}`;
  const body = text.slice(0, -3);
  return `${text.slice(-3)} ${/<title>\d+ (.*)<\/title>/.exec(body)?.[1] ?? body}`;
}

export function presenting({ cert, key }) {
  return ["--cert", cert, "--key", key];
}

/** All that `openssl s_client` prints for one request. */
export async function sClient({ port }, name, args = [], host = name ?? "localhost") {
  const naming = name ? ["-servername", name] : ["-noservername"];
  const request = `GET / HTTP/1.0\r\nHost: ${host}\r\n\r\n`;
  const all = ["s_client", "-connect", `127.0.0.1:${port}`, "-ign_eof", ...naming, ...args];
  return (await run("openssl", all, request)).text;
}

/** The common name in the certificate that a server shows. */
export async function shownName(server, name, args) {
  return /^subject=CN ?= ?(.*)$/m.exec(await sClient(server, name, args))?.[1];
}

/** `expect(wanted, ask)` asserts that `ask(server)` gives that for bext and for nginx. */
export async function startBoth(sandbox, http) {
  const { bext, nginx } = await SideBySide.start(sandbox, http);
  const askBoth = async (ask) => {
    const [ours, theirs] = await Promise.all([ask(bext), ask(nginx)]);
    assert.deepEqual({ ask: `${ask}`, answer: ours }, { ask: `${ask}`, answer: theirs });
    return ours;
  };
  const expect = async (wanted, ask) => {
    const answer = await askBoth(ask);
    if (wanted instanceof RegExp) assert.match(answer, wanted);
    else assert.deepEqual(answer, wanted);
  };
  return { bext, nginx, expect };
}

export function pairLines({ cert, key }, prefix = "ssl") {
  return `${prefix}_certificate ${cert}; ${prefix}_certificate_key ${key};`;
}
