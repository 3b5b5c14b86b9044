/** Leaky buckets in Redis. A zone is a sorted set, and a key's score is the time when its bucket will be empty. */
import { createHash } from "node:crypto";
import { type Link, NOW, Script } from "./link.ts";
import { within } from "./pacing.ts";
import { isRecent } from "./trust.ts";

/** Past this, the key that is least ahead of its rate is forgotten. */
const MAX_KEYS = 100_000;
/** After a slow answer, requests do not wait for Redis for this long. */
const PAUSE_MS = 1000;

/** Gives each key's excess in thousandths of a request. A request that one bucket refuses counts against none. */
const COUNT = new Script(`${NOW}
  local excesses, emptyAt, isRefused = {}, {}, false
  for i, zone in ipairs(KEYS) do
    local interval, burst = tonumber(ARGV[3 * i - 1]), tonumber(ARGV[3 * i])
    local ahead = math.max(0, (tonumber(redis.call('ZSCORE', zone, ARGV[3 * i - 2])) or 0) - now)
    excesses[i], emptyAt[i] = math.floor(ahead / interval * 1000), now + ahead + interval
    isRefused = isRefused or excesses[i] > burst * 1000
  end
  if isRefused then return excesses end
  for i, zone in ipairs(KEYS) do
    redis.call('ZADD', zone, emptyAt[i], ARGV[3 * i - 2])
    local empty = redis.call('ZRANGEBYSCORE', zone, '-inf', now, 'LIMIT', 0, 2)
    if #empty > 0 then redis.call('ZREM', zone, unpack(empty)) end
    if redis.call('ZCARD', zone) > ${MAX_KEYS} then redis.call('ZPOPMIN', zone) end
    local life = math.ceil(emptyAt[i] - now) + 1000
    if redis.call('PTTL', zone) < life then redis.call('PEXPIRE', zone, string.format('%d', life)) end
  end
  return excesses
`);

export interface Bucket {
  zone: string;
  key: string;
  /** Between two requests at the full rate. */
  intervalMs: number;
  burst: number;
}

export class Rates {
  #slowAt = 0;

  constructor(readonly link: Link) {}

  get isWorthAsking(): boolean {
    return this.link.isUp && !isRecent(this.#slowAt, PAUSE_MS);
  }

  /** Counts a request, and gives each bucket's excess with it. Undefined if Redis does not say so in time. */
  async count(buckets: readonly Bucket[]): Promise<number[] | undefined> {
    const { link } = this;
    const zones = buckets.map(({ zone }) => link.key("rate", zone));
    // A key may be long, or somebody's token.
    const args = buckets.flatMap(({ key, intervalMs, burst }) => [
      createHash("sha256").update(key).digest("base64url").slice(0, 22),
      intervalMs,
      burst,
    ]);
    const result = await within(link.options.limitWaitMs, link.call(COUNT, zones, args));
    if (Array.isArray(result) && result.length === buckets.length && result.every(Number.isInteger)) return result;
    this.#slowAt = Date.now();
  }
}
