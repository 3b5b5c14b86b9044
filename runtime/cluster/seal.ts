/** Encrypts and signs a value under the cluster's secret, for the one key in Redis that it is meant for. */
import { Buffer } from "node:buffer";
import { createCipheriv, createDecipheriv, randomBytes, scryptSync } from "node:crypto";

const MARK = "sealed1:";
const CIPHER = "aes-256-gcm";
const [NONCE_BYTES, TAG_BYTES] = [12, 16];

export class Seal {
  #key: Buffer | undefined;

  /** Without a secret, values stay as they are. */
  constructor(readonly secret: string | undefined, readonly salt: string) {}

  close(place: string, text: string): string {
    if (this.secret === undefined) return text;
    const nonce = randomBytes(NONCE_BYTES);
    const cipher = createCipheriv(CIPHER, this.#keyFrom(this.secret), nonce).setAAD(Buffer.from(place));
    const body = Buffer.concat([cipher.update(text, "utf8"), cipher.final()]);
    return MARK + Buffer.concat([nonce, cipher.getAuthTag(), body]).toString("base64");
  }

  /** Undefined unless it was closed for this place with the same secret, or with none if there is none. */
  open(place: string, value: string): string | undefined {
    if (this.secret === undefined) return value.startsWith(MARK) ? undefined : value;
    const bytes = Buffer.from(value.slice(MARK.length), "base64");
    if (!value.startsWith(MARK) || bytes.length < NONCE_BYTES + TAG_BYTES) return undefined;
    try {
      const cipher = createDecipheriv(CIPHER, this.#keyFrom(this.secret), bytes.subarray(0, NONCE_BYTES));
      cipher.setAAD(Buffer.from(place)).setAuthTag(bytes.subarray(NONCE_BYTES, NONCE_BYTES + TAG_BYTES));
      return Buffer.concat([cipher.update(bytes.subarray(NONCE_BYTES + TAG_BYTES)), cipher.final()]).toString();
    } catch {
      return undefined;
    }
  }

  #keyFrom(secret: string): Buffer {
    return this.#key ??= scryptSync(secret, `bext cluster ${this.salt}`, 32);
  }
}
