/** Limits how often a client may present wrong credentials, counted over all workers. */
import { clientNetwork } from "../limits/client_network.ts";
import { NO_SLOT, type Zone } from "../limits/zone.ts";

export const MAX_FAILURES = 10;
const WINDOW_MS = 60_000;
const COUNT = 0;
const ENDS_AT = 1;

export class Attempts {
  constructor(readonly zone: Zone, readonly clock: () => number = Date.now) {}

  /** How many seconds the client must wait before its credentials are looked at again. */
  waitOf(address: string): number {
    return this.#withSlot(address, (slot) => {
      const isBarred = slot !== NO_SLOT && this.zone.get(slot, COUNT) >= MAX_FAILURES;
      return isBarred ? Math.ceil((this.zone.get(slot, ENDS_AT) - this.clock()) / 1000) : 0;
    });
  }

  noteFailure(address: string): void {
    const { zone } = this;
    this.#withSlot(address, (slot) => {
      if (slot === NO_SLOT) {
        slot = zone.add(zone.keyOf(clientNetwork(address)), ENDS_AT);
        zone.set(slot, ENDS_AT, this.clock() + WINDOW_MS);
      }
      zone.set(slot, COUNT, zone.get(slot, COUNT) + 1);
    });
  }

  /** A window that has ended, or that a clock set back has made too long, counts as none. */
  #withSlot<T>(address: string, work: (slot: number) => T): T {
    const { zone } = this;
    const key = zone.keyOf(clientNetwork(address));
    zone.lock.acquire();
    try {
      const slot = zone.find(key);
      if (slot === NO_SLOT) return work(slot);
      const left = zone.get(slot, ENDS_AT) - this.clock();
      if (left > 0 && left <= WINDOW_MS) return work(slot);
      zone.remove(slot);
      return work(NO_SLOT);
    } finally {
      zone.lock.release();
    }
  }
}
