/** Lets the supervisor take back what a worker held in shared memory when it ended. */
export type Reclaimer = (threadId: number) => void;

/** By name, so that a reload replaces a reclaimer rather than adding one. */
const reclaimers = { locks: new Map<string, Reclaimer>(), counts: new Map<string, Reclaimer>() };

/** Call it while the configuration loads, which the supervisor's thread does too. */
export function reclaimOnThreadEnd(kind: keyof typeof reclaimers, name: string, reclaim: Reclaimer): void {
  reclaimers[kind].set(name, reclaim);
}

/** Locks come first, since counts are changed under them. */
export function afterThreadEnd(threadId: number): void {
  for (const reclaim of [...reclaimers.locks.values(), ...reclaimers.counts.values()]) reclaim(threadId);
}
