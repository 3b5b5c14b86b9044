/** Frees what ended workers held in shared memory, such as locks and counts of connections. */
import { ignore, sleep } from "../common/async.ts";
import { messageOf } from "../common/errors.ts";
import { currentReclaimer, type Reclaimer } from "../common/thread_end.ts";
import { loadRegistry } from "../modules/list.ts";
import { compileAssignment } from "./assigned_sites.ts";
import type { Assignment } from "./messages.ts";

const RETRY_MS = 1000;
const MOST_TRIES = 600;

export type Reclaim = (threadId: number) => Promise<void>;

/**
 * Modules say how when they compile, which this thread puts off until a worker ends. Their code is read now: by then
 * descriptors may have run out, and an import that has failed once fails for good.
 */
export async function reclaimerFor(assignment: Assignment, alert: (message: string) => void): Promise<Reclaim> {
  const registry = await loadRegistry(assignment.features);
  let reclaim: Reclaimer | undefined;
  return async (threadId) => {
    for (let tries = 0; tries < MOST_TRIES; tries++, await sleep(RETRY_MS)) {
      try {
        if (!reclaim) {
          compileAssignment(assignment, registry, () => ignore);
          reclaim = currentReclaimer();
        }
        return reclaim(threadId);
      } catch (error) {
        if (tries === 0) alert(`what a worker held in shared memory cannot be freed yet: ${messageOf(error)}`);
      }
    }
  };
}
