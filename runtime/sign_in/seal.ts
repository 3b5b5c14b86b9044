import { Buffer } from "node:buffer";
import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from "node:crypto";

const VERSION = "1.";
const [NONCE_BYTES, TAG_BYTES] = [12, 16];

/** Encrypts and authenticates values that a browser keeps, as `1.` and base64url of nonce, AES-256-GCM text and tag. */
export class Seal {
  readonly #key: Uint8Array;

  /** Seals with different `owner`s open nothing of each other's. */
  constructor(secret: Uint8Array, owner: string) {
    this.#key = new Uint8Array(hkdfSync("sha256", secret, owner, `bext seal ${VERSION}`, 32));
  }

  /** The result opens only with the same `context`. */
  close(value: unknown, context: string): string {
    const nonce = randomBytes(NONCE_BYTES);
    const cipher = createCipheriv("aes-256-gcm", this.#key, nonce).setAAD(Buffer.from(context));
    const parts = [nonce, cipher.update(JSON.stringify(value), "utf8"), cipher.final(), cipher.getAuthTag()];
    return VERSION + Buffer.concat(parts).toString("base64url");
  }

  /** Undefined unless `close` made just this text. */
  open<T>(text: string, context: string): T | undefined {
    const bytes = Buffer.from(text.slice(VERSION.length), "base64url");
    if (bytes.length <= NONCE_BYTES + TAG_BYTES || VERSION + bytes.toString("base64url") !== text) return undefined;
    const decipher = createDecipheriv("aes-256-gcm", this.#key, bytes.subarray(0, NONCE_BYTES));
    decipher.setAAD(Buffer.from(context)).setAuthTag(bytes.subarray(-TAG_BYTES));
    try {
      const plain = Buffer.concat([decipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES)), decipher.final()]);
      return JSON.parse(plain.toString("utf8"));
    } catch {
      return undefined;
    }
  }
}
