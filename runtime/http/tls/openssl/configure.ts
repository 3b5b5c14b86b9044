/** Applies a policy to the library's context. */
import { cString } from "../../../common/bytes.ts";
import { keptForThread } from "../../../common/native_memory.ts";
import type { TlsPolicy, Verification } from "../context.ts";
import { pemBlocks } from "../pem.ts";
import { readCertificate } from "./key_pair.ts";
import { failure, openssl, parsed, type Pointer, present } from "./library.ts";

const CONTROL = { mode: 33, cacheSize: 42, cacheMode: 44, curves: 92, minProtocol: 123 };
const OPTION = { noTickets: 1n << 14n, noCompression: 1n << 17n, serverOrder: 1n << 22n, noRenegotiation: 1n << 30n };
const MODE = { noAutomaticChain: 0x8n, releaseBuffers: 0x10n };
const CACHE = { off: 0n, server: 2n };
const COMMAND_FLAGS = { file: 0x2, client: 0x4, server: 0x8, showErrors: 0x10 };
const VERIFY_PEER = 1;
const CHECK_REVOCATION_OF_ALL = 0x4n | 0x8n;
const VERIFY_CALLBACK = { parameters: ["i32", "pointer"], result: "i32" } as const;

let goOn: Deno.UnsafeCallback<typeof VERIFY_CALLBACK> | undefined;

function trust(context: Pointer, pems: string, isNamedToClients: boolean): void {
  const lib = openssl();
  for (const pem of new Set(pemBlocks(pems, "CERTIFICATE"))) {
    const certificate = readCertificate(pem);
    lib.X509_STORE_add_cert(lib.SSL_CTX_get_cert_store(context), certificate);
    if (isNamedToClients) lib.SSL_CTX_add_client_CA(context, certificate);
    lib.X509_free(certificate);
  }
}

function verifyBy(context: Pointer, { authorities, trusted, revocationLists, depth }: Verification): void {
  const lib = openssl();
  // The handshake goes on whatever the verdict, which is read after it. That is how a client gets an error page.
  goOn ??= keptForThread(new Deno.UnsafeCallback(VERIFY_CALLBACK, () => 1));
  lib.SSL_CTX_set_verify(context, VERIFY_PEER, goOn.pointer);
  lib.SSL_CTX_set_verify_depth(context, depth);
  trust(context, authorities, true);
  trust(context, trusted, false);
  const store = lib.SSL_CTX_get_cert_store(context);
  if (revocationLists) lib.X509_STORE_set_flags(store, CHECK_REVOCATION_OF_ALL);
  for (const pem of pemBlocks(revocationLists, "CRL")) {
    const list = parsed(pem, (buffer) => lib.PEM_read_bio_X509_CRL(buffer, null, null, null));
    lib.X509_STORE_add_crl(store, present(list, "a revocation list is damaged or cut short"));
    lib.X509_CRL_free(list);
  }
}

/** A list that is written for a newer library works with the curves that this one has. */
function useCurves(context: Pointer, curves: string): void {
  const use = (list: string): boolean => openssl().SSL_CTX_ctrl(context, CONTROL.curves, 0n, cString(list)) === 1;
  if (use(curves)) return;
  const known = curves.split(":").filter(use);
  if (known.length === 0 || !use(known.join(":"))) throw new Error(`none of the curves "${curves}" is known`);
}

function useDhParameters(context: Pointer, pem: string): void {
  const lib = openssl();
  const parameters = parsed(pem, (buffer) => lib.PEM_read_bio_Parameters(buffer, null));
  if (lib.SSL_CTX_set0_tmp_dh_pkey(context, present(parameters, "the DH parameters are damaged")) === 1) return;
  lib.EVP_PKEY_free(parameters);
  throw failure("the DH parameters cannot be used");
}

function runCommands(context: Pointer, { role, commands }: TlsPolicy): void {
  const lib = openssl();
  const runner = present(lib.SSL_CONF_CTX_new());
  try {
    lib.SSL_CONF_CTX_set_flags(runner, COMMAND_FLAGS.file | COMMAND_FLAGS[role] | COMMAND_FLAGS.showErrors);
    lib.SSL_CONF_CTX_set_ssl_ctx(runner, context);
    for (const [name, value] of commands) {
      lib.ERR_clear_error();
      if (lib.SSL_CONF_cmd(runner, cString(name), cString(value)) <= 0) throw failure(`"${name} ${value}" is refused`);
    }
    lib.SSL_CONF_CTX_finish(runner);
  } finally {
    lib.SSL_CONF_CTX_free(runner);
  }
}

export function configure(context: Pointer, policy: TlsPolicy): void {
  const lib = openssl();
  const isServer = policy.role === "server";
  lib.SSL_CTX_set_options(context, OPTION.noCompression | OPTION.noRenegotiation);
  if (policy.prefersServerCiphers) lib.SSL_CTX_set_options(context, OPTION.serverOrder);
  if (policy.usesTickets === false) lib.SSL_CTX_set_options(context, OPTION.noTickets);
  lib.SSL_CTX_ctrl(context, CONTROL.mode, MODE.noAutomaticChain | MODE.releaseBuffers, null);
  // The configuration decides on protocols, for each connection, and not the system's default.
  lib.SSL_CTX_ctrl(context, CONTROL.minProtocol, 0n, null);
  lib.SSL_CTX_ctrl(context, CONTROL.cacheMode, isServer && policy.cacheSize > 0 ? CACHE.server : CACHE.off, null);
  lib.SSL_CTX_ctrl(context, CONTROL.cacheSize, BigInt(policy.cacheSize), null);
  if (policy.sessionSeconds) lib.SSL_CTX_set_timeout(context, BigInt(policy.sessionSeconds));
  if (lib.SSL_CTX_set_cipher_list(context, cString(policy.ciphers)) !== 1) {
    throw failure(`the ciphers "${policy.ciphers}" cannot be used`);
  }
  if (policy.curves) useCurves(context, policy.curves);
  if (policy.dhParameters) useDhParameters(context, policy.dhParameters);
  if (policy.verification) verifyBy(context, policy.verification);
  runCommands(context, policy);
}
