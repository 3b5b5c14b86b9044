/** Apart from types.ts, which the public API's declarations reach: they must not lead to the Redis client's. */
import type { RedisServer } from "../common/redis.ts";

export interface ClusterOptions {
  server: RedisServer;
  /** Starts every key, so that clusters can share a Redis. */
  prefix: string;
  /** Seals private keys and challenges. */
  secret: string | undefined;
  /** The node's own file. */
  path: string;
  /** How long Redis may take to answer before the connection counts as dead. */
  timeoutMs: number;
  /** How long a cached page is trusted without word from Redis. */
  maxStaleMs: number;
  /** How long a request waits for a cluster-wide rate limit. */
  limitWaitMs: number;
  /** For each of the two logs in Redis, and for what waits to be added to it. */
  logBytes: number;
  log(level: "error" | "warn" | "notice", message: string): void;
}
