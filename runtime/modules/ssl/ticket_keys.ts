/** The keys that seal session tickets. Every worker has the same, so that any of them can resume a session. */
import { hkdfSync } from "node:crypto";
import type { Load } from "../../pipeline/load.ts";
import type { NamedFile } from "./directives.ts";
import { pathOf } from "./files.ts";

const KEYS_SIZE = 80;
const DAY = 86_400_000;
/** Where the shared memory has the day for which a worker has begun to make keys, and the day that they are for. */
const [CLAIMED, READY] = [0, 1];
const STAMPS_SIZE = 8;

export type TicketKeys = () => Uint8Array | undefined;

/** They are replaced every day, so that a later theft of them opens no older traffic. */
function dailyKeys(load: Load): TicketKeys {
  const memory = load.host.sharedMemory("TLS ticket keys", STAMPS_SIZE + KEYS_SIZE);
  const [stamps, shared] = [new Int32Array(memory, 0, 2), new Uint8Array(memory, STAMPS_SIZE)];
  let copy: { day: number; keys: Uint8Array } | undefined;
  return () => {
    const day = Math.floor(Date.now() / DAY);
    if (copy?.day === day) return copy.keys;
    if (Atomics.exchange(stamps, CLAIMED, day) !== day) {
      shared.set(crypto.getRandomValues(new Uint8Array(KEYS_SIZE)));
      Atomics.store(stamps, READY, day);
    }
    if (Atomics.load(stamps, READY) === day) copy = { day, keys: new Uint8Array(shared) };
    return copy?.keys;
  };
}

export function ticketKeysOf(load: Load, file: NamedFile | undefined): TicketKeys {
  const secret = file && load.attempt(file.position, () => load.host.readFile(pathOf(load, file.name)));
  if (!file || !secret) return load.shared(dailyKeys);
  if (secret.length !== 48 && secret.length !== KEYS_SIZE) {
    load.complain(file.position, `"${file.name}" must be 48 or 80 bytes; make it with "openssl rand 80"`);
    return load.shared(dailyKeys);
  }
  const keys = new Uint8Array(hkdfSync("sha256", secret, "", "session tickets", KEYS_SIZE));
  return () => keys;
}
