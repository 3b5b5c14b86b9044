/** Gives each run of a schedule to one node at most. */
import { sleep } from "../common/async.ts";
import { messageOf } from "../common/errors.ts";
import { Lease } from "./lease.ts";
import { type Link, Script } from "./link.ts";
import { OPEN_LOG, type SharedLog } from "./log.ts";
import { randomId } from "./standing.ts";
import type { Run } from "./types.ts";

const RETRY_MS = 250;
/** Well beyond how late a run may be. It also ends the harm that a node with a wrong date has done. */
const MEMORY_SECONDS = 3600;

/** The log's age tells how far back Redis remembers. A claimant whose answer was lost can ask again. */
const CLAIM = new Script(`${OPEN_LOG}
  local due, lateness, claimant = tonumber(ARGV[2]), tonumber(ARGV[3]), ARGV[4]
  local latest = redis.call('HMGET', KEYS[2], 'due', 'claimant')
  if latest[2] == claimant then return 'won' end
  if latest[1] and tonumber(latest[1]) >= due then return 'taken' end
  if now - born < lateness then return 'unknown' end
  redis.call('HSET', KEYS[2], 'due', ARGV[2], 'claimant', claimant)
  redis.call('EXPIRE', KEYS[2], ${MEMORY_SECONDS})
  return 'won'
`);

export class Runs {
  constructor(readonly link: Link, readonly log: SharedLog) {}

  /** See `AppCluster.runOnce`. */
  async once(app: string, run: Run, work: () => Promise<void>): Promise<string | undefined> {
    const key = this.link.key("schedule", JSON.stringify([app, run.name]));
    const lease = new Lease(this.link, `${key}:running`);
    for (;; await sleep(RETRY_MS)) {
      try {
        const args = [randomId(), run.due, Date.now() - run.due, lease.holder];
        const verdict = await this.link.call(CLAIM, [this.log.key, key], args);
        if (verdict === "taken") return undefined;
        if (verdict !== "won") return "Redis has restarted and cannot tell whether another node had it";
        if (!await lease.take()) return "the previous one has not ended";
        break;
      } catch (error) {
        const isTooLate = run.signal.aborted || Date.now() + RETRY_MS >= run.giveUpAt;
        if (isTooLate) return `Redis cannot be asked which node has it (${messageOf(error)})`;
      }
    }
    await lease.during(work);
  }
}
