/** What bext's processes hold, from /proc. */
import { childrenOf } from "./stage.ts";

export interface Usage {
  megabytes: number;
  descriptors: number;
}

export function usageOf(pid: number): Usage {
  const usage = { megabytes: 0, descriptors: 0 };
  for (const each of [pid, ...childrenOf(pid)]) {
    usage.megabytes += Number(/VmRSS:\s*(\d+)/.exec(Deno.readTextFileSync(`/proc/${each}/status`))?.[1]) / 1024;
    usage.descriptors += [...Deno.readDirSync(`/proc/${each}/fd`)].length;
  }
  return { ...usage, megabytes: Math.round(usage.megabytes) };
}

export function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}
