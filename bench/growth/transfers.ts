/** 2 GB down and up through each kind of content, for slow clients and at full speed, each on a server of its own. */
import { makeCertificate } from "../../tests/support/certificates.ts";
import type { Sandbox } from "../../tests/support/sandbox.ts";
import { serveConfig, startFpm } from "../../tests/support/servers.ts";
import { residentMegabytes } from "../measure.ts";
import { type Group, rise, type Scenario } from "./finding.ts";
import { startOrigin } from "./questions.ts";
import { MB, peakMegabytes } from "./readings.ts";

const SIZE_MB = 2048;
const LIMIT_MB = 64;
const WARM_UPS = 5;
/** One that crawls and gives up, one that holds the server back to the end, and one at full speed. */
const CLIENTS = [["--limit-rate", "1M", "--max-time", "5"], ["--limit-rate", "200M"], []];
const CURL_TIMED_OUT = 28;

/** `GET /N` gives N megabytes, and `PUT` answers with the number of bytes that it got. */
async function sourceAndSink(request: Request): Promise<Response> {
  let [left, received] = [Number(request.url.split("/").at(-1)) * 16, 0];
  if (request.body) {
    for await (const piece of request.body) received += piece.length;
    return new Response(`${received}`);
  }
  const pull = (to: ReadableStreamDefaultController): void =>
    left-- > 0 ? to.enqueue(new Uint8Array(64 * 1024).fill(1)) : to.close();
  return new Response(new ReadableStream({ pull }));
}

const FILES = {
  "app/api/[size].ts": `${sourceAndSink} export const GET = (c) => sourceAndSink(c.req.raw), PUT = GET;`,
  "transfer.php": `<?php if ($_SERVER['REQUEST_METHOD'] === 'PUT') {
      echo stream_copy_to_stream(fopen('php://input', 'r'), fopen('/dev/null', 'w'));
    } else for ($left = (int) basename($_SERVER['REQUEST_URI']); $left > 0; $left--) echo str_repeat('x', 1 << 20);`,
};

interface Way {
  name: string;
  /** %ORIGIN% is the upstream. */
  content: string;
  protocol?: "--http1.1" | "--http2";
}

const FILE = "dav_methods PUT;";
const PROXY = "proxy_pass %ORIGIN%; proxy_http_version 1.1;";
const STREAMING_PROXY = `${PROXY} proxy_buffering off; proxy_request_buffering off;`;
const WAYS: Way[] = [
  { name: "Static file", content: FILE },
  { name: "Proxy, buffered", content: PROXY },
  { name: "Proxy, unbuffered", content: STREAMING_PROXY },
  {
    name: "FastCGI",
    content: `fastcgi_pass unix:%DIR%/fpm.sock; fastcgi_param SCRIPT_FILENAME %DIR%/transfer.php;
      fastcgi_param REQUEST_METHOD $request_method; fastcgi_param REQUEST_URI $request_uri;
      fastcgi_param CONTENT_LENGTH $content_length;`,
  },
  { name: "App route", content: "bext_app %DIR%;" },
  { name: "Unbuffered proxy, HTTPS", content: STREAMING_PROXY, protocol: "--http1.1" },
  { name: "Unbuffered proxy, HTTP/2", content: STREAMING_PROXY, protocol: "--http2" },
];

function writeSparse(sandbox: Sandbox, megabytes: number): void {
  sandbox.write({ [`www/api/${megabytes}`]: "" });
  Deno.truncateSync(sandbox.path(`www/api/${megabytes}`), megabytes * MB);
}

function listenFor(sandbox: Sandbox, { protocol }: Way): string {
  if (!protocol) return "%LISTEN%;";
  const { cert, key } = makeCertificate(sandbox.dir, "site", { names: ["127.0.0.1"] });
  return `%LISTEN% ssl http2; ssl_certificate ${cert}; ssl_certificate_key ${key};`;
}

/** Throws unless all of it arrived, or it was a crawl that ran out of time. */
async function transfer(sandbox: Sandbox, flags: string[], isUpload: boolean, megabytes: number): Promise<void> {
  const direction = isUpload
    ? ["--upload-file", `www/api/${megabytes}`]
    : ["--output", "/dev/null", "--write-out", "%{size_download}"];
  const { code, output } = await sandbox.run("curl", ["-sS", "--fail", "--noproxy", "*", ...direction, ...flags]);
  if (code === CURL_TIMED_OUT && flags.includes("--max-time")) return;
  // WebDAV's answer has no body.
  const arrived = code === 0 && Number(output || Deno.statSync(sandbox.path("www/api/uploaded")).size);
  if (arrived !== megabytes * MB) throw new Error(`curl ${flags.join(" ")}: ${output}`);
}

function scenarioOf(way: Way): Scenario {
  const usesPhp = way.content.includes("fastcgi_pass");
  return {
    name: way.name,
    needs: ["curl", ...usesPhp ? ["php-fpm"] : [], ...way.protocol ? ["openssl"] : []],
    async *run(sandbox, scale) {
      const size = Math.round(SIZE_MB * scale);
      sandbox.write(FILES);
      for (const megabytes of [1, size]) writeSparse(sandbox, megabytes);
      await using origin = startOrigin(sourceAndSink);
      const extra = `php_value[max_execution_time] = 0\nphp_admin_value[sys_temp_dir] = ${sandbox.dir}
php_admin_value[post_max_size] = 0`;
      if (usesPhp) await startFpm(sandbox, { extra });
      const content = way.content.replace("%ORIGIN%", `http://127.0.0.1:${origin.port}`);
      const http = `client_max_body_size 0; server { ${listenFor(sandbox, way)} location / { ${content} } }`;

      for (const isUpload of [false, true]) {
        const server = await serveConfig(sandbox, http);
        const base = `${way.protocol ? "https" : "http"}://127.0.0.1:${server.port}/api/`;
        const secure = way.protocol ? [way.protocol, "--cacert", "site.crt"] : [];
        const move = (megabytes: number, flags: string[] = []): Promise<void> =>
          transfer(sandbox, [...secure, ...flags, base + (isUpload ? "uploaded" : megabytes)], isUpload, megabytes);
        for (let round = 0; round < WARM_UPS; round++) await move(1);
        const warm = residentMegabytes(server.pid);
        const peak = await peakMegabytes(server, async () => {
          for (const flags of CLIENTS) await move(size, flags);
        });
        await server.stop();
        yield rise(`${isUpload ? "Upload" : "Download"}, MB`, [warm, peak], LIMIT_MB);
      }
    },
  };
}

export const transfers: Group = { name: "2 GB transfers", columns: ["Warm", "Peak"], scenarios: WAYS.map(scenarioOf) };
