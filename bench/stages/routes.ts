/** A TypeScript route, against the same handler on Hono and `Deno.serve` alone. */
import { accepts, freePort, ROOT } from "../../tests/support/sandbox.ts";
import { serveProject } from "../../tests/support/servers.ts";
import { LEAST, startLeast } from "../peers.ts";
import type { Stage } from "../stage.ts";

const HANDLER = `(c) => c.json({ id: c.req.param("id"), name: "Morning mug", price: 2400 })`;

export const routes: Stage = {
  needs: ["wrk"],
  workloads: [
    {
      name: "TypeScript JSON route",
      path: "/api/products/7",
      peers: ["Hono", LEAST],
      goal: { peer: "Hono", target: 0.7 },
    },
  ],
  async start(sandbox) {
    const port = freePort();
    sandbox.write({
      "app/api/products/[id].ts": `export const GET = ${HANDLER};`,
      "bare.js": `import { Hono } from "hono";
        Deno.serve({ hostname: "127.0.0.1", port: ${port} }, new Hono().get("/api/products/:id", ${HANDLER}).fetch);`,
    });
    const bare = sandbox.start(Deno.execPath(), ["run", "-A", "--config", `${ROOT}/deno.json`, "bare.js"]);
    await bare.until("Hono to listen", () => accepts({ hostname: "127.0.0.1", port }));
    return {
      bext: await serveProject(sandbox),
      Hono: { pid: bare.pid, port },
      [LEAST]: await startLeast(sandbox, "json"),
    };
  },
};
