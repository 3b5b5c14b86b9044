/** The system's OpenSSL 3, which nginx uses too. It is opened on first use. */
import { fromByteString, toByteString } from "../../../common/bytes.ts";
import { NativeObject } from "../../../common/native_memory.ts";

const P = "pointer";

function takes<const A extends Deno.NativeType[], const R extends Deno.NativeResultType>(
  parameters: A,
  result: R,
): { parameters: A; result: R } {
  return { parameters, result };
}

function addressOf(name: string): { name: string; type: typeof P } {
  return { name, type: P };
}

/** A `long` result that is known to be small is read as "i32", which spares making a BigInt. */
const SYMBOLS = {
  OPENSSL_init_ssl: takes(["u64", P], "i32"),
  OpenSSL_version: takes(["i32"], P),
  OPENSSL_sk_new_null: takes([], P),
  OPENSSL_sk_push: takes([P, P], "i32"),
  CRYPTO_free: takes([P, P, "i32"], "void"),
  ERR_clear_error: takes([], "void"),
  ERR_peek_error: takes([], "usize"),
  ERR_reason_error_string: takes(["usize"], P),
  OBJ_nid2sn: takes(["i32"], P),

  BIO_s_mem: takes([], P),
  BIO_new: takes([P], P),
  BIO_free: takes([P], "i32"),
  BIO_read: takes([P, "buffer", "i32"], "i32"),
  BIO_write: takes([P, "buffer", "i32"], "i32"),
  BIO_ctrl_pending: takes([P], "i32"),

  PEM_read_bio_X509_AUX: takes([P, P, P, P], P),
  PEM_read_bio_X509_CRL: takes([P, P, P, P], P),
  PEM_read_bio_PrivateKey: takes([P, P, P, "buffer"], P),
  PEM_read_bio_Parameters: takes([P, P], P),
  PEM_write_bio_X509: takes([P, P], "i32"),
  EVP_PKEY_free: takes([P], "void"),
  ASN1_TIME_print: takes([P, P], "i32"),
  i2a_ASN1_INTEGER: takes([P, P], "i32"),

  X509_free: takes([P], "void"),
  X509_CRL_free: takes([P], "void"),
  X509_check_private_key: takes([P, P], "i32"),
  X509_check_host: takes([P, "buffer", "usize", "u32", P], "i32"),
  X509_get_subject_name: takes([P], P),
  X509_get_issuer_name: takes([P], P),
  X509_get_serialNumber: takes([P], P),
  X509_get0_notBefore: takes([P], P),
  X509_get0_notAfter: takes([P], P),
  X509_NAME_print_ex: takes([P, P, "i32", "usize"], "i32"),
  X509_NAME_oneline: takes([P, P, "i32"], P),
  X509_STORE_add_cert: takes([P, P], "i32"),
  X509_STORE_add_crl: takes([P, P], "i32"),
  X509_STORE_set_flags: takes([P, "usize"], "i32"),
  X509_verify_cert_error_string: takes(["isize"], P),

  TLS_method: takes([], P),
  SSL_CTX_new: takes([P], P),
  SSL_CTX_ctrl: takes([P, "i32", "isize", "buffer"], "i32"),
  SSL_CTX_set_options: takes([P, "u64"], "u64"),
  SSL_CTX_set_cipher_list: takes([P, "buffer"], "i32"),
  SSL_CTX_set0_tmp_dh_pkey: takes([P, P], "i32"),
  SSL_CTX_set_timeout: takes([P, "isize"], "i32"),
  SSL_CTX_set_verify: takes([P, "i32", "function"], "void"),
  SSL_CTX_set_verify_depth: takes([P, "i32"], "void"),
  SSL_CTX_get_cert_store: takes([P], P),
  SSL_CTX_add_client_CA: takes([P, P], "i32"),
  SSL_CTX_set_alpn_select_cb: takes([P, "function", P], "void"),
  SSL_CONF_CTX_new: takes([], P),
  SSL_CONF_CTX_free: takes([P], "void"),
  SSL_CONF_CTX_set_flags: takes([P, "u32"], "u32"),
  SSL_CONF_CTX_set_ssl_ctx: takes([P, P], "void"),
  SSL_CONF_CTX_finish: takes([P], "i32"),
  SSL_CONF_cmd: takes([P, "buffer", "buffer"], "i32"),

  SSL_new: takes([P], P),
  SSL_ctrl: takes([P, "i32", "isize", "buffer"], "i32"),
  SSL_set_options: takes([P, "u64"], "u64"),
  SSL_set_bio: takes([P, P, P], "void"),
  SSL_use_cert_and_key: takes([P, P, P, P, "i32"], "i32"),
  SSL_set_session_id_context: takes([P, "buffer", "u32"], "i32"),
  SSL_set_accept_state: takes([P], "void"),
  SSL_set_connect_state: takes([P], "void"),
  SSL_do_handshake: takes([P], "i32"),
  SSL_read: takes([P, "buffer", "i32"], "i32"),
  SSL_write: takes([P, "buffer", "i32"], "i32"),
  SSL_has_pending: takes([P], "i32"),
  SSL_get_error: takes([P, "i32"], "i32"),
  SSL_shutdown: takes([P], "i32"),
  SSL_get_version: takes([P], P),
  SSL_get_current_cipher: takes([P], P),
  SSL_CIPHER_get_name: takes([P], P),
  SSL_CIPHER_find: takes([P, "buffer"], P),
  SSL_get0_alpn_selected: takes([P, "buffer", "buffer"], "void"),
  SSL_get0_peer_certificate: takes([P], P),
  SSL_get_verify_result: takes([P], "i32"),
  SSL_session_reused: takes([P], "i32"),
  SSL_get_session: takes([P], P),
  SSL_set_session: takes([P, P], "i32"),
  SSL_SESSION_get_id: takes([P, "buffer"], P),
  SSL_SESSION_is_resumable: takes([P], "i32"),
  SSL_SESSION_dup: takes([P], P),

  // The addresses of destructors, for `owned`.
  connection: addressOf("SSL_free"),
  context: addressOf("SSL_CTX_free"),
  session: addressOf("SSL_SESSION_free"),
  key: addressOf("EVP_PKEY_free"),
  certificate: addressOf("X509_free"),
  stack: addressOf("OPENSSL_sk_free"),
};

/** The clean-up at exit would free what other threads still use. */
const NO_CLEANUP_AT_EXIT = 0x80000n;
const USUAL_PATHS = Deno.build.os === "darwin"
  ? ["/opt/homebrew/opt/openssl@3/lib/libssl.3.dylib", "/usr/local/opt/openssl@3/lib/libssl.3.dylib"]
  : ["libssl.so.3"];

export type Openssl = Deno.DynamicLibrary<typeof SYMBOLS>["symbols"];
export type Pointer = Deno.PointerObject;

/** Null if there is none. */
let library: Openssl | null | undefined;

function open(): Openssl | null {
  const named = Deno.env.get("BEXT_LIBSSL");
  for (const path of named ? [named] : USUAL_PATHS) {
    try {
      const { symbols } = Deno.dlopen(path, SYMBOLS);
      if (symbols.OPENSSL_init_ssl(NO_CLEANUP_AT_EXIT, null) === 1) return symbols;
    } catch { /* The next may be there. */ }
  }
  return null;
}

export function hasOpenssl(): boolean {
  if (library === undefined) library = open();
  return library !== null;
}

export function openssl(): Openssl {
  if (!hasOpenssl() || !library) throw new Error("OpenSSL 3 is not installed");
  return library;
}

export function opensslVersion(): string {
  return textAt(openssl().OpenSSL_version(0));
}

export function textAt(pointer: Deno.PointerValue): string {
  return pointer ? Deno.UnsafePointerView.getCString(pointer) : "";
}

export function bytesAt(pointer: Deno.PointerValue, size: number): Uint8Array {
  const bytes = new Uint8Array(pointer ? size : 0);
  if (pointer && size > 0) Deno.UnsafePointerView.copyInto(pointer, bytes);
  return bytes;
}

/** An Error that says `what`, with the reason that the library has noted. */
export function failure(what: string): Error {
  const lib = openssl();
  const reason = textAt(lib.ERR_reason_error_string(lib.ERR_peek_error()));
  lib.ERR_clear_error();
  return new Error(reason ? `${what} (SSL: ${reason})` : what);
}

export function present(pointer: Deno.PointerValue, otherwise = "out of memory"): Pointer {
  if (!pointer) throw failure(otherwise);
  return pointer;
}

type Kind = "connection" | "context" | "session" | "key" | "certificate" | "stack";

/** For what outlasts the call that made it. */
export function owned(kind: Kind, pointer: Deno.PointerValue): NativeObject {
  return new NativeObject(present(pointer), present(openssl()[kind]));
}

export function newBuffer(): Pointer {
  return present(openssl().BIO_new(openssl().BIO_s_mem()));
}

function withBuffer<T>(use: (buffer: Pointer) => T): T {
  const buffer = newBuffer();
  try {
    return use(buffer);
  } finally {
    openssl().BIO_free(buffer);
  }
}

/** Hands a byte string to one of the library's readers. */
export function parsed<T>(text: string, read: (buffer: Pointer) => T): T {
  return withBuffer((buffer) => {
    openssl().ERR_clear_error();
    openssl().BIO_write(buffer, fromByteString(text), text.length);
    return read(buffer);
  });
}

/** What one of the library's printers writes, as a byte string. */
export function printed(print: (buffer: Pointer) => unknown): string {
  return withBuffer((buffer) => {
    print(buffer);
    const bytes = new Uint8Array(openssl().BIO_ctrl_pending(buffer));
    openssl().BIO_read(buffer, bytes, bytes.length);
    return toByteString(bytes);
  });
}
