/** Static files: plain, logged, counted, and over TLS. */
import { randomBytes } from "node:crypto";
import { makeCertificate } from "../../tests/support/certificates.ts";
import { freePort } from "../../tests/support/sandbox.ts";
import { serveConfig, startNginx } from "../../tests/support/servers.ts";
import { fileServer, startCaddy } from "../peers.ts";
import { SMALL_FILE, type Stage, TUNING } from "../stage.ts";

const PEERS = ["nginx", "Caddy"];
const SMALL = { path: "/small.html", peers: PEERS };

/** Rules that differ, so that it compresses about as a real stylesheet does. */
function stylesheet(size: number): string {
  const properties = ["margin", "padding", "top", "border-radius", "font-size", "line-height", "max-width"];
  let text = "";
  for (let rule = 1; text.length < size; rule++) {
    const color = (rule * 2654435761 % 0xffffff).toString(16).padStart(6, "0");
    text += `.card-${rule} > .item { ${properties[rule % 7]}: ${rule * 7 % 97}px; color: #${color}; display: flex; }\n`;
  }
  return text.slice(0, size);
}

export const files: Stage = {
  needs: ["nginx", "caddy", "wrk"],
  workloads: [
    { name: "1 KB file", ...SMALL, goal: { peer: "nginx", target: 1.2, floor: 1 } },
    {
      name: "Compressed 50 KB stylesheet",
      path: "/style.css",
      headers: { "Accept-Encoding": "gzip" },
      peers: PEERS,
      goal: { peer: "nginx", target: 5 },
    },
    { name: "1 MB file", path: "/large.bin", peers: PEERS, goal: { peer: "nginx", target: 0.7 } },
  ],
  async start(sandbox) {
    sandbox.write({
      "www/small.html": SMALL_FILE,
      "www/style.css": stylesheet(50 * 1024),
      "www/large.bin": randomBytes(1024 * 1024),
    });
    const site = `${TUNING} server { %LISTEN%; location = /style.css { gzip on; gzip_types text/css; } }`;
    const gzip = { handler: "encode", encodings: { gzip: { level: 1 } }, prefer: ["gzip"] };
    return {
      bext: await serveConfig(sandbox, site),
      nginx: await startNginx(sandbox, site),
      Caddy: await startCaddy(sandbox, [gzip, fileServer(sandbox)]),
    };
  },
};

export const loggedFiles: Stage = {
  needs: ["nginx", "caddy", "wrk"],
  workloads: [{ name: "1 KB file, logged", ...SMALL, goal: { peer: "nginx", target: 1.2 } }],
  async start(sandbox) {
    sandbox.write({ "www/small.html": SMALL_FILE });
    const site = `${TUNING} access_log %DIR%/%NAME%.log; server { %LISTEN%; }`;
    return {
      bext: await serveConfig(sandbox, site),
      nginx: await startNginx(sandbox, site),
      Caddy: await startCaddy(sandbox, [fileServer(sandbox)], { accessLog: sandbox.path("caddy.log") }),
    };
  },
};

const UNCOUNTED = "bext without metrics";

export const countedFiles: Stage = {
  needs: ["nginx", "wrk"],
  workloads: [
    { name: "1 KB file, with metrics", path: SMALL.path, peers: [UNCOUNTED], goal: { peer: UNCOUNTED, target: 0.95 } },
  ],
  async start(sandbox) {
    sandbox.write({ "www/small.html": SMALL_FILE });
    const site = `${TUNING} server { %LISTEN%; }`;
    const admin = `bext_admin 127.0.0.1:${freePort()}; bext_admin_token ${randomBytes(24).toString("hex")};`;
    return {
      bext: await serveConfig(sandbox, admin + site),
      [UNCOUNTED]: await serveConfig(sandbox, site, { name: "uncounted" }),
    };
  },
};

export const secureFiles: Stage = {
  needs: ["nginx", "caddy", "nghttp2-client", "openssl"],
  workloads: [
    { name: "1 KB file over HTTPS", ...SMALL, protocol: "https", goal: { peer: "nginx", target: 0.8 } },
    { name: "1 KB file over HTTP/2", ...SMALL, protocol: "h2", goal: { peer: "Caddy", target: 1.2 } },
  ],
  async start(sandbox) {
    sandbox.write({ "www/small.html": SMALL_FILE });
    const pair = makeCertificate(sandbox.dir, "site", { names: ["127.0.0.1"] });
    const site = `${TUNING} ssl_protocols TLSv1.2 TLSv1.3;
      server { %LISTEN% ssl http2; ssl_certificate ${pair.cert}; ssl_certificate_key ${pair.key}; }`;
    return {
      bext: await serveConfig(sandbox, site),
      nginx: await startNginx(sandbox, site),
      Caddy: await startCaddy(sandbox, [fileServer(sandbox)], { pair }),
    };
  },
};
