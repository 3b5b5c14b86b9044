/** Keeps a Redis set to those of some targets that are up. Any number of servers can then discover them there. */
import { decodeUtf8 } from "../../common/bytes.ts";
import { messageOf } from "../../common/errors.ts";
import { type RedisServer, withRedis } from "../../common/redis.ts";
import type { TcpAddress } from "../address.ts";
import { TICKET_BYTES } from "../fastcgi/pool.ts";
import { type Probe, probe } from "../health/probe.ts";
import { nextStanding, type Standing, type Thresholds } from "../health/standing.ts";
import { entryAddress } from "./redis_set.ts";

const REDIS_TIMEOUT_MS = 5000;

export interface SentinelOptions extends Thresholds {
  targets: readonly TcpAddress[];
  probe: Probe;
  server: RedisServer;
  key: string;
  /** Whether entries that are not its targets are removed too. */
  prunes: boolean;
  log(line: string): void;
}

export class Sentinel {
  readonly #standings = new Map<string, Standing>();
  readonly #tickets = new SharedArrayBuffer(TICKET_BYTES);
  #isRedisDown = false;

  constructor(readonly options: SentinelOptions) {}

  /** Probes every target, and brings the set into line. Never rejects. */
  async round(): Promise<void> {
    const { targets, server, log } = this.options;
    await Promise.all(targets.map((target) => this.#probe(target)));
    try {
      await this.#publish();
      if (this.#isRedisDown) log(`can write to ${server.name} again`);
      this.#isRedisDown = false;
    } catch (error) {
      if (!this.#isRedisDown) log(`cannot write to ${server.name}, and keeps trying: ${messageOf(error)}`);
      this.#isRedisDown = true;
    }
  }

  async #probe(target: TcpAddress): Promise<void> {
    const fault = await probe(target, this.options.probe, this.#tickets);
    const before = this.#standings.get(target.name) ?? { isHealthy: undefined, streak: 0 };
    const after = nextStanding(before, !fault, this.options);
    this.#standings.set(target.name, after);
    if (after.isHealthy === before.isHealthy) return;
    this.options.log(`${target.name} is ${fault ? `down: ${decodeUtf8(fault.message)}` : "up"}`);
  }

  /** It compares with the set rather than with its last round, which refills a Redis that has lost its data. */
  #publish(): Promise<void> {
    const { server, key, prunes } = this.options;
    const isUnwanted = (entry: string): boolean => {
      const standing = this.#standings.get(entryAddress(entry)?.name ?? "");
      return standing ? !standing.isHealthy : prunes;
    };
    return withRedis(server, REDIS_TIMEOUT_MS, async (redis) => {
      const listed = await redis.smembers(key);
      const missing = [...this.#standings].filter(([name, { isHealthy }]) => isHealthy && !listed.includes(name));
      const unwanted = listed.filter(isUnwanted);
      // Adding comes first, so that the set is never empty in between.
      if (missing.length > 0) await redis.sadd(key, missing.map(([name]) => name));
      if (unwanted.length > 0) await redis.srem(key, unwanted);
    });
  }
}
