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

/** The winner gets the log's age, which is how far back Redis remembers. One whose answer was lost can ask again. */
const CLAIM = new Script(`${OPEN_LOG}
  local due, claimant = tonumber(ARGV[2]), ARGV[3]
  local latest = redis.call('HMGET', KEYS[2], 'due', 'claimant')
  if latest[2] == claimant then return now - born end
  if latest[1] and tonumber(latest[1]) >= due then return 'taken' end
  redis.call('HSET', KEYS[2], 'due', ARGV[2], 'claimant', claimant)
  redis.call('EXPIRE', KEYS[2], ${MEMORY_SECONDS})
  return now - born
`);

export class Runs {
  constructor(readonly link: Link, readonly log: SharedLog) {}

  /** See `AppCluster.runOnce`. */
  async once(app: string, run: Run, work: () => Promise<void>): Promise<string | undefined> {
    const key = this.link.key("schedule", JSON.stringify([app, run.name]));
    const lease = new Lease(this.link, `${key}:running`);
    for (;; await sleep(RETRY_MS)) {
      try {
        const age = await this.link.call(CLAIM, [this.log.key, key], [randomId(), run.due, lease.holder]);
        if (age === "taken") return undefined;
        // Measured after the answer, since Redis may have restarted while the claim was on its way.
        const remembers = Number(age) >= Date.now() - run.due;
        if (!remembers) return "Redis has restarted and cannot tell whether another node had it";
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
