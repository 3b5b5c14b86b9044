import { cString } from "../../../common/bytes.ts";
import { freeAfter } from "../../../common/native_memory.ts";
import { failure, openssl, owned, parsed, type Pointer, present } from "./library.ts";

/** The caller frees it. */
export function readCertificate(pem: string): Pointer {
  const certificate = parsed(pem, (buffer) => openssl().PEM_read_bio_X509_AUX(buffer, null, null, null));
  return present(certificate, "a certificate is damaged or cut short");
}

/** A key and its certificates in the library's memory. Connections count their own references to them. */
export class NativeKeyPair {
  readonly isMatch: boolean;
  readonly #key: Pointer;
  readonly #certificates: Pointer[] = [];
  readonly #chain = present(openssl().OPENSSL_sk_new_null());

  /** Undefined if the key cannot be read with this password. */
  static open(chain: readonly string[], pem: string, password: string): NativeKeyPair | undefined {
    const key = parsed(pem, (buffer) => openssl().PEM_read_bio_PrivateKey(buffer, null, null, cString(password)));
    return key ? new NativeKeyPair(chain, key) : undefined;
  }

  private constructor(chain: readonly string[], key: Pointer) {
    this.#key = key;
    const objects = [owned("key", key), owned("stack", this.#chain)];
    freeAfter(this, objects);
    for (const pem of chain) {
      const certificate = readCertificate(pem);
      objects.push(owned("certificate", certificate));
      this.#certificates.push(certificate);
    }
    for (const issuer of this.#certificates.slice(1)) openssl().OPENSSL_sk_push(this.#chain, issuer);
    this.isMatch = openssl().X509_check_private_key(this.#certificates[0], key) === 1;
  }

  useIn(ssl: Pointer): void {
    const isUsed = openssl().SSL_use_cert_and_key(ssl, this.#certificates[0], this.#key, this.#chain, 1) === 1;
    if (!isUsed) throw failure("the certificate cannot be used");
  }
}
