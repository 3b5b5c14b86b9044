import { localSitesOf } from "../../runtime/migrate/fleet/local_sites.ts";
import { readSource } from "../../runtime/migrate/source.ts";
import { adminClient, TOKEN } from "../admin/support.ts";
import { freePort } from "../support/sandbox.ts";
import { serveConfig } from "../support/servers.ts";

export const READER = "77aa1d7e5b2a48069c7d1e3f5a7b9c0e";

/** A hub with one site of its own. `call` uses the admin token. */
export async function startHub(sandbox, options) {
  const port = freePort();
  const server = await serveConfig(
    sandbox,
    `bext_admin ${port}; bext_admin_token ${TOKEN}; bext_admin_token ${READER} read_only; bext_admin_hub on;
    server { %LISTEN%; server_name agency.example; return 200 own; }`,
    options,
  );
  const [call, url] = [adminClient(port), `http://127.0.0.1:${port}`];
  return {
    server,
    port,
    url,
    call,
    /** Gives what `bext login` would store. */
    async join(machine) {
      const { key, id, machine: { id: machineId } } = (await call("POST /v1/fleet/keys", { machine })).json;
      return { url, key, allowsHttp: false, machineId, keyId: id };
    },
    async sitesOf({ machineId }) {
      return (await call("GET /v1/fleet")).json.sites.filter(({ machine }) => machine === machineId);
    },
  };
}

export const vhost = (names, more = "") => `server { listen 80; server_name ${names}; root /srv/none; ${more} }\n`;
export const php = (version) => `location ~ \\.php$ { fastcgi_pass unix:/srv/none/php${version}-fpm.sock; }`;

export function writeMachine(sandbox, ...servers) {
  sandbox.write({ "machine/nginx.conf": `events {} http {\n${servers.join("")}}` });
  return sandbox.path("machine/nginx.conf");
}

export function machineWith(sandbox, ...servers) {
  return localSitesOf(readSource(writeMachine(sandbox, ...servers)));
}

export const facts = (domain, more) => (
  { id: "abcd", domains: [domain], listens: [], kind: "static", php: null, certificate: null, client: null, ...more }
);
