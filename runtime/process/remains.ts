/** What a worker that was stopped has left in C libraries: its TLS connections, contexts and keys. */
import { existsSync } from "node:fs";
import { NativeLedger } from "../common/native_ledger.ts";
import { ownLedger } from "../common/native_memory.ts";

const LOOK_EVERY_MS = 1000;

export interface Remains {
  ledger: SharedArrayBuffer;
  /** It is there for as long as the thread is. Linux only. */
  threadFolder: string | undefined;
}

export function ownRemains(): Remains {
  const threadFolder = existsSync("/proc/thread-self") ? Deno.realPathSync("/proc/thread-self") : undefined;
  return { ledger: ownLedger.memory, threadFolder };
}

/** A thread inside a system call outlives its "exit" event, and might still use them. */
export function clearOnceGone(remains: Remains): void {
  if (!remains.threadFolder) return;
  if (existsSync(remains.threadFolder)) Deno.unrefTimer(setTimeout(clearOnceGone, LOOK_EVERY_MS, remains));
  else new NativeLedger(remains.ledger).freeAll();
}
