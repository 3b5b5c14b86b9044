import { threadId } from "node:worker_threads";
import { reclaimOnThreadEnd } from "../common/thread_end.ts";
import { type Key, NO_SLOT, type Zone } from "./zone.ts";

const COUNT = 0;
/** In a share: its thread's id plus one, and the slot of the total that it is part of. Zero in a total. */
const OWNER = 1;
const TOTAL_SLOT = 2;

/**
 * Counts requests in progress by key, in shared memory. A key has one entry for its total, and one for each thread's
 * share of that, so that the requests of a thread that dies can be taken off.
 */
export class ConcurrencyLimiter {
  constructor(readonly zone: Zone) {
    reclaimOnThreadEnd("counts", zone.name, (endedThread) => zone.lock.hold(() => this.#forget(endedThread)));
  }

  /** Counts one more request, and gives the function to call when it is over. Calling that again does nothing. */
  enter(text: string, limit: number): (() => void) | "over the limit" | "zone full" {
    const { zone } = this;
    const key = zone.keyOf(`=${text}`);
    return zone.lock.hold(() => {
      const total = this.#entryFor(key);
      if (total === NO_SLOT) return "zone full";
      if (zone.get(total, COUNT) >= limit) return "over the limit";
      const share = this.#entryFor(zone.keyOf(`${threadId}/${total}`));
      if (share === NO_SLOT) {
        this.#change(total, 0);
        return "zone full";
      }
      zone.set(share, OWNER, threadId + 1);
      zone.set(share, TOTAL_SLOT, total);
      const count = (step: number): void => {
        this.#change(share, step);
        this.#change(total, step);
      };
      count(1);
      let isCounted = true;
      return () => {
        if (isCounted) zone.lock.hold(() => count(-1));
        isCounted = false;
      };
    });
  }

  #entryFor(key: Key): number {
    const slot = this.zone.find(key);
    return slot === NO_SLOT ? this.zone.add(key) : slot;
  }

  #change(slot: number, step: number): void {
    const count = this.zone.get(slot, COUNT) + step;
    this.zone.set(slot, COUNT, count);
    if (count <= 0) this.zone.remove(slot);
  }

  /** Adds the totals up afresh, since the thread may have ended between changing a share and its total. */
  #forget(endedThread: number): void {
    const { zone } = this;
    const totals = new Map<number, number>();
    for (const slot of zone.usedSlots()) {
      const [owner, total] = [zone.get(slot, OWNER), zone.get(slot, TOTAL_SLOT)];
      if (owner === endedThread + 1) zone.remove(slot);
      else if (owner !== 0) totals.set(total, (totals.get(total) ?? 0) + zone.get(slot, COUNT));
    }
    for (const slot of zone.usedSlots()) {
      if (zone.get(slot, OWNER) === 0) this.#change(slot, (totals.get(slot) ?? 0) - zone.get(slot, COUNT));
    }
  }
}
