/** Keeps memory from creeping up over many reloads. The C library's part needs glibc, and is left out elsewhere. */
import { collect } from "../common/collector.ts";
import { libcWith } from "../common/open_libc.ts";

const AFTER_MS = 1000;
const M_ARENA_MAX = -8;

const libc = libcWith(
  {
    malloc_trim: { parameters: ["usize"], result: "i32", optional: true },
    mallopt: { parameters: ["i32", "i32"], result: "i32", optional: true },
  } as const,
);

let timer: ReturnType<typeof setTimeout> | undefined;

/**
 * One arena a core, where glibc allows eight. Each new worker would take another, and leave it full of holes. Call it
 * before the first worker starts.
 */
export function limitArenas(): void {
  if (!Deno.env.has("MALLOC_ARENA_MAX")) libc().mallopt?.(M_ARENA_MAX, navigator.hardwareConcurrency);
}

function trim(): void {
  collect({ type: "major", flavor: "last-resort" });
  libc().malloc_trim?.(0n);
}

/**
 * Loading a configuration makes a thread's heap grow by up to 60 MB, which V8 gives back only after half a minute without
 * work. Trimming pauses the thread, so one that serves says whether it can be spared.
 */
export function trimHeapSoon(canPause: () => boolean = () => true): void {
  clearTimeout(timer);
  Deno.unrefTimer(timer = setTimeout(() => canPause() && trim(), AFTER_MS));
}
