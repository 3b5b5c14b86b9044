/** A certificate authority of the store's own, for names that lead to this machine. */
import { isIP } from "node:net";
import { join } from "node:path";
import * as x509 from "@peculiar/x509";
import { pemBlocks } from "../http/tls/pem.ts";
import { readOrCreate, replaceFile } from "./files.ts";
import type { CertificateRequest } from "./issuer.ts";
import { LOCAL_ROOT_FILE } from "./issuers.ts";
import { DAY } from "./schedule.ts";

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const ROOT_LIFETIME = 7300 * DAY;
const LEAF_LIFETIME = 30 * DAY;
const CLOCK_SKEW = DAY / 24;
const NAME_CONSTRAINTS = "2.5.29.30";
const TAG = { sequence: 0x30, permitted: 0xa0, dnsName: 0x82, address: 0x87 };

/** For contents of under 128 bytes. */
function der(tag: number, contents: number[]): number[] {
  return [tag, contents.length, ...contents];
}

/** Whoever trusts the root trusts it for localhost alone, so its key is of no use against other sites. */
function loopbackOnly(): x509.Extension {
  const subtrees = [
    der(TAG.dnsName, [...new TextEncoder().encode("localhost")]),
    der(TAG.address, [127, 0, 0, 0, 255, 0, 0, 0]),
    der(TAG.address, [...Array(15).fill(0), 1, ...Array(16).fill(255)]),
  ].flatMap((name) => der(TAG.sequence, name));
  return new x509.Extension(NAME_CONSTRAINTS, true, new Uint8Array(der(TAG.sequence, der(TAG.permitted, subtrees))));
}

function generalName(value: string): x509.JsonGeneralName {
  return { type: isIP(value) ? "ip" : "dns", value };
}

function newKeys(): Promise<CryptoKeyPair> {
  return crypto.subtle.generateKey(ALGORITHM, true, ["sign", "verify"]);
}

function validFor(lifetime: number): { notBefore: Date; notAfter: Date } {
  return { notBefore: new Date(Date.now() - CLOCK_SKEW), notAfter: new Date(Date.now() + lifetime) };
}

async function pemOf({ privateKey }: CryptoKeyPair, certificate: x509.X509Certificate): Promise<string> {
  const key = x509.PemConverter.encode(await crypto.subtle.exportKey("pkcs8", privateKey), "PRIVATE KEY");
  return `${key}\n${certificate.toString("pem")}\n`;
}

async function newAuthority(): Promise<string> {
  const keys = await newKeys();
  const root = await x509.X509CertificateGenerator.createSelfSigned({
    name: `CN=bext local CA ${crypto.randomUUID().slice(0, 8)}`,
    ...validFor(ROOT_LIFETIME),
    keys,
    signingAlgorithm: ALGORITHM,
    extensions: [
      new x509.BasicConstraintsExtension(true, 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
      await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
      loopbackOnly(),
    ],
  });
  return await pemOf(keys, root);
}

export async function issueLocally({ names, folder }: CertificateRequest): Promise<string> {
  const path = join(folder, "authority.pem");
  const authority = await readOrCreate(path, newAuthority);
  const [[rootPem], [keyPem]] = [pemBlocks(authority, "CERTIFICATE"), pemBlocks(authority, "PRIVATE KEY")];
  if (!rootPem || !keyPem) throw new Error(`"${path}" is damaged; remove its folder to get a new local CA`);
  await replaceFile(join(folder, LOCAL_ROOT_FILE), rootPem, 0o644);
  const root = new x509.X509Certificate(rootPem);
  const keys = await newKeys();
  const leaf = await x509.X509CertificateGenerator.create({
    subject: "CN=bext local site",
    issuer: root.subject,
    ...validFor(LEAF_LIFETIME),
    publicKey: keys.publicKey,
    signingKey: await crypto.subtle.importKey("pkcs8", x509.PemConverter.decodeFirst(keyPem), ALGORITHM, false, [
      "sign",
    ]),
    signingAlgorithm: ALGORITHM,
    extensions: [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
      new x509.SubjectAlternativeNameExtension(names.map(generalName)),
      await x509.AuthorityKeyIdentifierExtension.create(root.publicKey),
    ],
  });
  return await pemOf(keys, leaf);
}
