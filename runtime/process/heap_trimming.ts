/**
 * Loading a configuration makes a thread's heap grow by up to 60 MB. V8 gives that back only after half a minute without
 * work, which frequent reloads never leave it.
 */
import { collect } from "../common/collector.ts";

const AFTER_MS = 1000;

let timer: ReturnType<typeof setTimeout> | undefined;

/** It pauses the thread, so one that serves says whether it can be spared. */
export function trimHeapSoon(canPause: () => boolean = () => true): void {
  clearTimeout(timer);
  Deno.unrefTimer(timer = setTimeout(() => canPause() && collect({ type: "major", flavor: "last-resort" }), AFTER_MS));
}
