/** A key in Redis that one node holds while it works. If the node dies or is cut off, the key expires. */
import { ignore } from "../common/async.ts";
import { type Link, Script } from "./link.ts";

/** It is renewed once in each timeout, and lasts this many. */
const TIMEOUTS = 5;

const TAKE = new Script(`
  local holder = redis.call('GET', KEYS[1])
  if holder and holder ~= ARGV[1] then return 0 end
  redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
  return 1
`);

const RELEASE = new Script(`if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end`);

export class Lease {
  readonly holder: string = crypto.randomUUID();

  constructor(readonly link: Link, readonly key: string) {}

  /** False if another has it. It can be repeated, and then also restores a key that Redis has lost. */
  async take(): Promise<boolean> {
    return await this.link.call(TAKE, [this.key], [this.holder, TIMEOUTS * this.link.options.timeoutMs]) === 1;
  }

  /** Keeps a lease that has been taken until `work` ends. */
  async during<T>(work: () => Promise<T>): Promise<T> {
    const timer = setInterval(() => this.take().catch(ignore), this.link.options.timeoutMs);
    try {
      return await work();
    } finally {
      clearInterval(timer);
      await this.link.call(RELEASE, [this.key], [this.holder]).catch(ignore);
    }
  }
}
