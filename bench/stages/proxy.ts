/** A reverse proxy that keeps its connections, in front of an nginx on the load's core. */
import { serveConfig, startNginx } from "../../tests/support/servers.ts";
import { LEAST, startCaddy, startLeast } from "../peers.ts";
import { LOAD_CORE, pin } from "../measure.ts";
import { type Stage, TUNING } from "../stage.ts";

export const proxy: Stage = {
  needs: ["nginx", "caddy", "wrk"],
  workloads: [
    {
      name: "Keep-alive reverse proxy",
      path: "/",
      peers: ["nginx", "Caddy", LEAST],
      goal: { peer: "nginx", target: 0.8 },
    },
  ],
  async start(sandbox) {
    const answer = `${TUNING} server { %LISTEN%; return 200 ${"x".repeat(1024)}; }`;
    const backend = await startNginx(sandbox, answer, { name: "backend" });
    await pin(backend.pid, LOAD_CORE);
    const address = `127.0.0.1:${backend.port}`;
    const site = `${TUNING} upstream backend { server ${address}; keepalive 64; keepalive_requests 100000000; }
      server { %LISTEN%;
        location / { proxy_pass http://backend; proxy_http_version 1.1; proxy_set_header Connection ""; }
      }`;
    const transport = { protocol: "http", compression: false, keep_alive: { max_idle_conns_per_host: 64 } };
    return {
      bext: await serveConfig(sandbox, site),
      nginx: await startNginx(sandbox, site),
      [LEAST]: await startLeast(sandbox, "proxy", `${backend.port}`),
      Caddy: await startCaddy(sandbox, [{ handler: "reverse_proxy", transport, upstreams: [{ dial: address }] }]),
    };
  },
};
