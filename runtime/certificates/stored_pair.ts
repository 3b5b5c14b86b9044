import type { X509Certificate } from "node:crypto";
import { KeyPair } from "../http/tls/key_pair.ts";
import type { Validity } from "./schedule.ts";

const RECHECK_MS = 1000;

export interface Issued extends Validity {
  pair: KeyPair;
}

export function validityOf({ validFrom, validTo }: X509Certificate): Validity {
  return { from: Date.parse(validFrom), to: Date.parse(validTo) };
}

/** Takes a key and its chain in one text. Throws if they are damaged, or do not belong together. */
export function openIssued(pem: string): Issued {
  const pair = new KeyPair(pem, pem);
  return { pair, ...validityOf(pair.certificate) };
}

/** A file with a key and its chain, which any worker may replace. */
export class StoredPair {
  #version = "";
  #onDisk: Issued | undefined;
  #lastGood: Issued | undefined;
  #checkedAt = 0;

  constructor(readonly path: string) {}

  /** Undefined if the file is missing or of no use. */
  read(): Issued | undefined {
    try {
      const { ino, mtime, size } = Deno.statSync(this.path);
      const version = `${ino} ${mtime?.getTime()} ${size}`;
      if (version === this.#version) return this.#onDisk;
      const pem = Deno.readTextFileSync(this.path);
      [this.#version, this.#onDisk] = [version, undefined];
      return this.#lastGood = this.#onDisk = openIssued(pem);
    } catch {
      return undefined;
    }
  }

  /** For handshakes: up to a second behind the file, and it outlasts the file's loss. */
  recent(): Issued | undefined {
    const now = performance.now();
    if (!this.#lastGood || now - this.#checkedAt > RECHECK_MS) {
      this.#checkedAt = now;
      this.read();
    }
    return this.#lastGood;
  }
}
