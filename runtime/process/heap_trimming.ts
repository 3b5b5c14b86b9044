/**
 * Loading a configuration makes a main thread's heap grow by up to 60 MB, and then the thread idles. V8 gives that back
 * only after half a minute without work, which frequent reloads never leave it.
 */
import { ignore } from "../common/async.ts";

const AFTER_MS = 1000;

let timer: ReturnType<typeof setTimeout> | undefined;

/** The session is in this thread, and opens no port. */
async function collectGarbage(): Promise<void> {
  const session = new (await import("node:inspector")).Session();
  session.connect();
  await new Promise((resolve) => session.post("HeapProfiler.collectGarbage", resolve));
  session.disconnect();
}

/** It pauses the thread, so it is not for one that serves. */
export function trimHeapSoon(): void {
  clearTimeout(timer);
  Deno.unrefTimer(timer = setTimeout(() => collectGarbage().catch(ignore), AFTER_MS));
}
