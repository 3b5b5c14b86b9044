import assert from "node:assert/strict";
import { knownBodyOf } from "../../runtime/app/known_body.ts";
import { test } from "../support/packages.ts";
import { Sandbox } from "../support/sandbox.ts";
import { serveProject } from "../support/servers.ts";

test("a Request that is made late is the same as one made at once", async () => {
  await using sandbox = new Sandbox({
    "app/api/look/[...rest].ts": `export const GET = async (c) => {
      const { raw } = c.req, { url, method } = raw;
      const copies = [new Request(raw), raw.clone(), new Request("http://other/", raw)];
      return {
        isDeferred: Object.getOwnPropertySymbols(raw).length === 0,
        facts: [raw instanceof Request, url === copies[0].url, method, raw.signal.aborted, await raw.text()],
        names: [raw, ...copies].map((each) => each.headers.get("x-name")),
        url,
      };
    };`,
    "app/api/relay.ts": `export const GET = (c) => fetch(new Request(new URL("/api/look/a", c.req.url), c.req.raw));`,
    "app/api/thenable.ts": `export const GET = () => ({ then: (resolve) => resolve([1]) });`,
    "app/api/throws.ts": `export const GET = () => { throw new Error("at once"); };`,
  });
  const server = await serveProject(sandbox);
  const ask = async (target, Host) =>
    JSON.parse((await server.request(target, { headers: { Host, "X-Name": "n" } })).text);
  for (
    const [target, host, url, isDeferred] of [
      ["/api/look/a?b=c%20d", "shop.test:8080", "http://shop.test:8080/api/look/a?b=c%20d", true],
      ["/api/look/a", "Shop.Test:80", "http://shop.test/api/look/a", false],
      ["/api/look/a", "0x7f.1", "http://127.0.0.1/api/look/a", false],
      [`/api/look/a?'"`, "shop.test", "http://shop.test/api/look/a?%27%22", false],
    ]
  ) {
    const facts = [true, true, "GET", false, ""];
    assert.deepEqual(await ask(target, host), { isDeferred, facts, names: ["n", "n", "n", "n"], url });
  }
  assert.equal((await ask("/api/relay", `127.0.0.1:${server.port}`)).names[0], "n");
  assert.equal((await server.request("/api/look/a", { headers: { Host: "1.2.3.4.5" } })).status, 400);
  assert.deepEqual(await ask("/api/thenable", "a"), [1]);
  assert.equal((await server.request("/api/throws")).status, 500);
});

test("a whole body is taken from its Response, unless it is a stream or has been read", async () => {
  const textOf = (response) => knownBodyOf(response) && new TextDecoder().decode(knownBodyOf(response));
  assert.equal(textOf(new Response("é")), "é");
  assert.equal(textOf(Response.json([1])), "[1]");
  assert.equal(textOf(new Response(new Uint8Array([65, 66, 67]).subarray(1), { status: 201 })), "BC");
  const [used, opened] = [new Response("a"), new Response("a")];
  await used.text();
  await opened.body.getReader().read();
  for (const response of [used, opened, new Response(new Blob(["a"]))]) assert.equal(textOf(response), undefined);
});
