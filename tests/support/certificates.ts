/** Makes certificates with the openssl command. */
import { dirname } from "node:path";

export function openssl(...args) {
  const { success, stdout, stderr } = new Deno.Command("openssl", { args }).outputSync();
  if (!success) throw new Error(`openssl ${args.join(" ")}: ${new TextDecoder().decode(stderr)}`);
  return new TextDecoder().decode(stdout);
}

const KEY_TYPES = { ec: ["ec", "-pkeyopt", "ec_paramgen_curve:P-256"], rsa: ["rsa:2048"] };

/**
 * Writes `<name>.crt` and `<name>.key` in `dir`, and gives their paths as `{ cert, key }`. Without an `issuer`, which is
 * such a pair, it signs itself. With `extensions: []` it is of version 1, as those of many tutorials are.
 */
export function makeCertificate(dir, name, options = {}) {
  const { names = [name], issuer, type = "ec", isCa = false, days = 30, subject = `/CN=${names[0]}` } = options;
  const alternatives = names.map((one) => `${/^[\d.]+$|:/.test(one) ? "IP" : "DNS"}:${one}`).join(",");
  const { extensions = [`basicConstraints=CA:${isCa}`, `subjectAltName=${alternatives}`] } = options;
  const [cert, key, request, config] = ["crt", "key", "csr", "ext"].map((ending) => `${dir}/${name}.${ending}`);
  Deno.mkdirSync(dirname(cert), { recursive: true });
  Deno.writeTextFileSync(config, extensions.join("\n"));
  const newKey = ["-newkey", ...KEY_TYPES[type] ?? [type], "-nodes", "-keyout", key];
  openssl("req", "-new", "-utf8", ...newKey, "-subj", subject, "-out", request);
  const signer = issuer ? ["-CA", issuer.cert, "-CAkey", issuer.key] : ["-key", key];
  const extra = extensions.length > 0 ? ["-extfile", config] : [];
  openssl("x509", "-req", "-in", request, ...signer, ...extra, "-days", `${days}`, "-out", cert);
  return { cert, key };
}

/** Writes `<name>.crl`, in which `issuer` revokes the given pairs, and gives its path. */
export function makeRevocationList(dir, name, issuer, revoked = []) {
  const [list, index, config] = ["crl", "index", "cnf"].map((ending) => `${dir}/${name}.${ending}`);
  Deno.writeTextFileSync(index, "");
  Deno.writeTextFileSync(config, `[ca]\ndefault_ca=own\n[own]\ndatabase=${index}\ndefault_md=sha256\n`);
  const authority = ["ca", "-config", config, "-cert", issuer.cert, "-keyfile", issuer.key];
  for (const { cert } of revoked) openssl(...authority, "-revoke", cert);
  openssl(...authority, "-gencrl", "-crldays", "30", "-out", list);
  return list;
}
