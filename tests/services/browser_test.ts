import assert from "node:assert/strict";
import { CHROMIUM, test } from "../support/packages.ts";
import { Sandbox, until } from "../support/sandbox.ts";
import { serveProject } from "../support/servers.ts";
import { publish, PUBLISH_ROUTE, reload } from "./support.ts";

const APP = {
  ...PUBLISH_ROUTE,
  "app/topics.json": `{ "chat": true }`,
  "app/api/chat.ts": `import { upgradeWebSocket } from "bext";
    export const GET = upgradeWebSocket(() => ({
      onOpen: (_, ws) => ws.send("welcome"),
      onMessage: (event) => Bext.publish("chat", event.data),
    }));`,
  "public/index.html": `<!doctype html><title>Chat</title><script>
    const seen = [];
    const source = new EventSource("/_bext/events?topic=chat");
    source.addEventListener("chat", (event) => seen.push(JSON.parse(event.data)));
    source.onmessage = () => seen.push("a heartbeat must fire nothing");
    const socket = new WebSocket("ws://127.0.0.1:" + location.port + "/api/chat");
    socket.onmessage = (event) => seen.push(event.data);
    socket.onclose = (event) => seen.push(event.code);
  </script>`,
};

test("a browser hears events and talks over a WebSocket, across a reload", ["chromium"], async () => {
  await using sandbox = new Sandbox(APP);
  const bext = await serveProject(sandbox, 2);
  const { chromium } = await import("playwright-core");
  await using browser = await chromium.launch({ executablePath: CHROMIUM });
  const page = await browser.newPage();
  const seen = (count) => until(`${count} things seen`, () => page.evaluate(`seen.length >= ${count} && seen`));

  await page.goto(`http://127.0.0.1:${bext.port}/`);
  await page.waitForFunction("source.readyState === 1 && seen.length === 1");
  await page.evaluate(`socket.send("grüße\\n\\ndata: forged")`);
  await seen(2);
  await reload(bext);
  await seen(3);
  await publish(bext, [["chat", "while reconnecting"]]);
  assert.deepEqual(await seen(4), ["welcome", "grüße\n\ndata: forged", 1001, "while reconnecting"]);

  // The same server under another name is another origin.
  await page.goto(`http://localhost:${bext.port}/`);
  assert.deepEqual(await seen(1), [1006]);
});
