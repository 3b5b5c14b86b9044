/** Starts pebble, Let's Encrypt's test authority, with a name server of its own. All of it stays on loopback. */
import { X509Certificate } from "node:crypto";
import { startNameServer } from "./backend.ts";
import { makeCertificate } from "./certificates.ts";
import { Client } from "./client.ts";
import { accepts, freePort } from "./sandbox.ts";

export const NEEDS_PEBBLE = ["pebble", "openssl"];

/** It looks for challenges on `httpPort`. Only `names` exist. Certificates last `seconds`. */
export async function startPebble(sandbox, httpPort, names, { seconds = 90 * 86_400 } = {}) {
  const dns = await startNameServer(
    Object.fromEntries(names.map((name) => [name, [{ type: "A", data: "127.0.0.1" }]])),
  );
  const issuer = makeCertificate(sandbox.dir, "pebble-ca", { isCa: true });
  const { cert, key } = makeCertificate(sandbox.dir, "pebble", { names: ["127.0.0.1"], issuer });
  const [port, managementPort] = [freePort(), freePort()];
  const pebble = {
    listenAddress: `127.0.0.1:${port}`,
    managementListenAddress: `127.0.0.1:${managementPort}`,
    certificate: cert,
    privateKey: key,
    httpPort,
    tlsPort: httpPort,
    certificateValidityPeriod: seconds,
  };
  sandbox.write({ "pebble.json": JSON.stringify({ pebble }) });
  const env = { PEBBLE_VA_NOSLEEP: "1", PEBBLE_WFE_NONCEREJECT: "2", PEBBLE_AUTHZREUSE: "0" };
  const child = sandbox.start("pebble", ["-config", "pebble.json", "-dnsserver", dns.address], { env });
  for (const each of [port, managementPort]) {
    await child.until("pebble to listen", () => accepts({ hostname: "127.0.0.1", port: each }));
  }
  using management = await connectTls(managementPort, "127.0.0.1", Deno.readTextFileSync(issuer.cert));
  const directory = `bext_acme_directory https://127.0.0.1:${port}/dir;`;
  return {
    directory,
    settings: `${directory} bext_acme_ca_file ${issuer.cert};`,
    root: (await management.request("/roots/0")).text,
    orders: () => child.output.match(/Added order/g)?.length ?? 0,
    signal: (name) => child.signal(name),
    printed: (pattern) => child.printed(pattern),
    [Symbol.dispose]: () => dns[Symbol.dispose](),
  };
}

/** Rejects unless the server proves `name` with a certificate under `root`. */
export async function connectTls(port, name, root) {
  const plain = await Deno.connect({ hostname: "127.0.0.1", port });
  const connection = await Deno.startTls(plain, { hostname: name, caCerts: [root] });
  await connection.handshake();
  return new Client(connection);
}

/** The body of "/", or undefined if there is no trusted connection. */
export async function httpsText(port, name, root) {
  using client = await connectTls(port, name, root).catch(() => undefined);
  return (await client?.request("/", { headers: { Host: name } }))?.text;
}

/** Whatever certificate the server shows for `name`. */
export async function shownCertificate(sandbox, port, name) {
  const { output } = await sandbox.run("openssl", ["s_client", "-connect", `127.0.0.1:${port}`, "-servername", name]);
  const [pem] = /-----BEGIN CERTIFICATE[^]+?END CERTIFICATE-----/.exec(output) ?? [];
  return pem && new X509Certificate(pem);
}
