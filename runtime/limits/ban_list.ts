/** Counts offences by client, and bans those with too many, in shared memory. */
import { NO_SLOT, type Zone } from "./zone.ts";

const OFFENCES = 0;
const IS_BANNED = 1;
/** When the count, or the ban, lapses. A full zone forgets the entry that would lapse first. */
const ENDS_AT = 2;

export interface BanRules {
  /** So many offences within `windowMs` of the first bring a ban. */
  offences: number;
  windowMs: number;
  banMs: number;
}

export class BanList {
  constructor(readonly zone: Zone, readonly rules: BanRules, readonly clock: () => number = Date.now) {}

  /** In milliseconds. Zero if the client is not banned. */
  timeLeft(client: string): number {
    const { zone } = this;
    const key = zone.keyOf(client);
    return zone.lock.hold(() => {
      const slot = zone.find(key);
      return slot !== NO_SLOT && zone.get(slot, IS_BANNED) ? Math.max(0, zone.get(slot, ENDS_AT) - this.clock()) : 0;
    });
  }

  /** True if this offence starts a ban. */
  count(client: string): boolean {
    const { zone, rules } = this;
    const key = zone.keyOf(client);
    return zone.lock.hold(() => {
      const now = this.clock();
      let slot = zone.find(key);
      if (slot === NO_SLOT) slot = zone.add(key, ENDS_AT);
      if (zone.get(slot, ENDS_AT) <= now) {
        zone.set(slot, OFFENCES, 0);
        zone.set(slot, IS_BANNED, 0);
        zone.set(slot, ENDS_AT, now + rules.windowMs);
      }
      zone.set(slot, OFFENCES, zone.get(slot, OFFENCES) + 1);
      if (zone.get(slot, IS_BANNED) || zone.get(slot, OFFENCES) < rules.offences) return false;
      zone.set(slot, IS_BANNED, 1);
      zone.set(slot, ENDS_AT, now + rules.banMs);
      return true;
    });
  }
}
