/** Measures of work and memory that other threads and processes do not disturb. */
import { getHeapStatistics, setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { libcWith } from "../../runtime/common/open_libc.ts";

/** `process.threadCpuUsage` counts in steps of 10 ms, which is too coarse. */
const libc = libcWith({ clock_gettime: { parameters: ["i32", "buffer"], result: "i32" } });
const THREAD_CPU_CLOCK = Deno.build.os === "darwin" ? 16 : 3;

function processorMs() {
  const time = new BigInt64Array(2);
  libc().clock_gettime(THREAD_CPU_CLOCK, time);
  return Number(time[0]) * 1000 + Number(time[1]) / 1e6;
}

function workOf(task) {
  const before = processorMs();
  task();
  return processorMs() - before;
}

const STEP = 16;
/** Below this, compiling and collecting garbage outweigh the parser. */
const NOISE_MS = 10;

/**
 * Whether one input of `size` takes over four times the work of sixteen inputs of a sixteenth of it. `taskOf(size)`
 * prepares one. It must hold three times running.
 */
export function growsTooFast(taskOf, size) {
  const [small, large] = [taskOf(size / STEP), taskOf(size)];
  const allSmall = () => Array.from({ length: STEP }, () => void small());
  return [1, 2, 3].every(() => {
    const work = workOf(large);
    return work > NOISE_MS && work > 4 * workOf(allSmall);
  });
}

let collect;

/** The bytes that this thread holds and cannot free. */
export function retainedBytes() {
  if (!collect) setFlagsFromString("--expose-gc");
  (collect ??= runInNewContext("gc"))();
  const { used_heap_size, external_memory } = getHeapStatistics();
  return used_heap_size + external_memory;
}
