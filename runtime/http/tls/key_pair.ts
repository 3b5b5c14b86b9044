import { createHash, createPrivateKey, type KeyObject, X509Certificate } from "node:crypto";
import { NativeKeyPair } from "./openssl/key_pair.ts";
import { hasOpenssl } from "./openssl/library.ts";
import { pemBlocks } from "./pem.ts";

const MISMATCH = "the key does not belong to the certificate, which must be the first in its file";

function firstThatWorks<T>(key: string, passwords: readonly string[], open: (password: string) => T | undefined): T {
  const isEncrypted = key.includes("ENCRYPTED");
  for (const password of isEncrypted ? passwords : [""]) {
    const opened = open(password);
    if (opened) return opened;
  }
  if (!isEncrypted) throw new Error("the key is damaged, or of an unknown kind");
  throw new Error(`the key is encrypted, and ${passwords.length > 0 ? "no password fits" : "has no password file"}`);
}

function openWithDeno(key: string, passphrase: string): KeyObject | undefined {
  try {
    return createPrivateKey({ key, passphrase });
  } catch {
    return undefined;
  }
}

/** A certificate, the chain behind it, and its private key. */
export class KeyPair {
  readonly chain: readonly string[];
  /** In the form that the library in use takes. */
  readonly opened: NativeKeyPair | KeyObject;
  #digest: Uint8Array | undefined;

  /** Takes PEM text. Throws an Error that says what is wrong with it. */
  constructor(certificates: string, keyText: string, passwords: readonly string[] = []) {
    this.chain = pemBlocks(certificates, "CERTIFICATE");
    const [key] = pemBlocks(keyText, "PRIVATE KEY");
    if (this.chain.length === 0) throw new Error('there is no certificate in PEM form ("BEGIN CERTIFICATE")');
    if (!key) throw new Error('there is no key in PEM form ("BEGIN PRIVATE KEY")');
    const opened = this.opened = hasOpenssl()
      ? firstThatWorks(key, passwords, (password) => NativeKeyPair.open(this.chain, key, password))
      : firstThatWorks(key, passwords, (password) => openWithDeno(key, password));
    const isMatch = opened instanceof NativeKeyPair ? opened.isMatch : this.certificate.checkPrivateKey(opened);
    if (!isMatch) throw new Error(MISMATCH);
  }

  get certificate(): X509Certificate {
    return new X509Certificate(this.chain[0]);
  }

  /** Thirty-two bytes that stand for the certificate. */
  get digest(): Uint8Array {
    return this.#digest ??= createHash("sha256").update(this.chain[0]).digest();
  }
}
