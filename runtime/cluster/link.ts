/** A connection to the cluster's Redis, which is replaced after any failure. Nothing is queued or repeated for it. */
import { createHash } from "node:crypto";
// Loaded now, so that the time it takes is not held against Redis.
import "ioredis";
import type { Redis } from "ioredis";
import { messageOf } from "../common/errors.ts";
import { RedisConnection } from "../common/redis.ts";
import type { ClusterOptions } from "./options.ts";

/** Of the keys and their contents. Nodes of different versions do not see each other. */
const VERSION = "v1";

/** Lua for the time in milliseconds by Redis's clock, the only one that all nodes share. */
export const NOW = `local time = redis.call('TIME'); local now = time[1] * 1000 + time[2] / 1000`;

export class Script {
  readonly digest: string;

  constructor(readonly source: string) {
    this.digest = createHash("sha1").update(source).digest("hex");
  }
}

export class Link {
  /** Whether the latest command succeeded. Requests wait for Redis only then. */
  isUp = false;
  #connection: RedisConnection | undefined;
  #isClosed = false;

  constructor(readonly options: ClusterOptions) {}

  key(...parts: string[]): string {
    return [this.options.prefix, VERSION, ...parts].join(":");
  }

  async run<T>(work: (redis: Redis) => Promise<T>): Promise<T> {
    if (this.#isClosed) throw new Error("the configuration is no longer in use");
    const connection = this.#connection ??= new RedisConnection(this.options.server);
    try {
      const result = await connection.run(this.options.timeoutMs, work);
      this.isUp = connection === this.#connection;
      return result;
    } catch (error) {
      if (connection === this.#connection) this.#disconnect();
      throw error;
    }
  }

  /** The result is whatever Redis sent, for the caller to check. */
  call({ digest, source }: Script, keys: string[], args: (string | number)[]): Promise<unknown> {
    return this.run((redis) =>
      redis.evalsha(digest, keys.length, ...keys, ...args).catch((error) => {
        if (!messageOf(error).startsWith("NOSCRIPT")) throw error;
        return redis.eval(source, keys.length, ...keys, ...args);
      })
    );
  }

  close(): void {
    this.#isClosed = true;
    this.#disconnect();
  }

  #disconnect(): void {
    this.#connection?.close();
    this.#connection = undefined;
    this.isUp = false;
  }
}
