import assert from "node:assert/strict";
import { makeCertificate } from "../support/certificates.ts";
import { times } from "../support/client.ts";
import { test } from "../support/packages.ts";
import { freePort, IS_ROOT, Sandbox } from "../support/sandbox.ts";
import { serveConfig } from "../support/servers.ts";

const CLIENTS = 400;
const FILES = {
  /** The bytes that the whole process has from malloc. */
  "app/api/used.ts": `const result = { struct: Array(10).fill("usize") };
    const { mallinfo2 } = Deno.dlopen("libc.so.6", { mallinfo2: { parameters: [], result } }).symbols;
    export const GET = () => Number(new BigUint64Array(mallinfo2().buffer)[7]);`,
  "app/api/exit.ts": `export const GET = () => Deno.exit(1);`,
  "app/api/loop.ts": `export const GET = () => { for (;;); };`,
};

test("the TLS connections of a worker that dies are freed", ["openssl", "util-linux"], async (t) => {
  await using sandbox = new Sandbox(FILES);
  const { cert, key } = makeCertificate(sandbox.dir, "localhost");
  const port = freePort();
  const bext = await serveConfig(
    sandbox,
    `server { %LISTEN%; listen 127.0.0.1:${port} ssl; ssl_certificate ${cert}; ssl_certificate_key ${key}; bext_app %DIR%; }`,
    { main: `${IS_ROOT ? "user root;" : ""} bext_worker_stuck_timeout 1s;` },
  );
  const used = async () => (await bext.request("/api/used")).json;
  const connect = async () => {
    const tcp = await Deno.connect({ hostname: "127.0.0.1", port });
    const client = await Deno.startTls(tcp, { hostname: "localhost", caCerts: [Deno.readTextFileSync(cert)] });
    await client.handshake();
    return client;
  };
  // The first death makes the main thread compile the configuration once more.
  (await connect()).close();
  await bext.request("/api/exit");

  for (const route of ["exit", "loop"]) {
    await t.step(route, async () => {
      const before = await used();
      const clients = await times(CLIENTS, connect);
      const taken = await used() - before;
      assert.ok(taken > CLIENTS * 10_000, `the connections take only ${taken} bytes`);
      assert.equal(await bext.request(`/api/${route}`), undefined);
      for (const client of clients) client.close();
      await bext.until("their memory to be freed", async () => await used() - before < CLIENTS * 7000);
    });
  }
});
