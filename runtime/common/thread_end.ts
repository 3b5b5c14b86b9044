/** Lets the supervisor take back what a worker held in shared memory when it ended. */
export type Reclaimer = (threadId: number) => void;

/** By name, so that a reload replaces a reclaimer rather than adding one. */
const reclaimers = { locks: new Map<string, Reclaimer>(), counts: new Map<string, Reclaimer>() };

/** Call it while the configuration loads, which the supervisor's thread does too. */
export function reclaimOnThreadEnd(kind: keyof typeof reclaimers, name: string, reclaim: Reclaimer): void {
  reclaimers[kind].set(name, reclaim);
}

/**
 * For the configuration that has just loaded. The result stays with its memory, even if this thread then loads another
 * to check it. Locks come first, since counts are changed under them.
 */
export function currentReclaimer(): Reclaimer {
  const all = [...reclaimers.locks.values(), ...reclaimers.counts.values()];
  return (threadId) => all.forEach((reclaim) => reclaim(threadId));
}
