/** Reaching a Redis server, without letting its password into any message. */
import { isIP } from "node:net";
import type { Redis } from "ioredis";
import { onDemand } from "./descriptor_room.ts";
import { messageOf } from "./errors.ts";

const loadClient = onDemand(() => import("ioredis"));

const DEFAULT_PORT = 6379;

export const REDIS_URL_FORM = "redis://[[user]:password@]host[:port][/database], with the password percent-encoded";

export interface RedisServer {
  /** The URL without its user and password. */
  name: string;
  host: string;
  port: number;
  isTls: boolean;
  database: number;
  user: string;
  password: string;
  /** PEM text that replaces the usual roots. */
  trusted?: string;
}

/** Takes `redis://`, `rediss://` or a bare `host:port`. Undefined if it is none; do not quote it then. */
export function parseRedisUrl(text: string): RedisServer | undefined {
  const url = URL.parse(text.includes("://") ? text : `redis://${text}`);
  if (!url || !/^rediss?:$/.test(url.protocol) || url.search || url.hash) return;
  if (!/^[\w.-]+$|^\[/.test(url.hostname) || !/^(\/\d{0,5})?$/.test(url.pathname) || url.port === "0") return;
  const [port, database] = [Number(url.port || DEFAULT_PORT), Number(url.pathname.slice(1))];
  try {
    return {
      name: `${url.protocol}//${url.hostname}:${port}${database > 0 ? `/${database}` : ""}`,
      host: url.hostname.replace(/^\[|\]$/g, ""),
      port,
      isTls: url.protocol === "rediss:",
      database,
      // As with redis-cli, a lone word before the "@" is the password.
      user: url.password && decodeURIComponent(url.username),
      password: decodeURIComponent(url.password || url.username),
    };
  } catch {
    return undefined;
  }
}

/** A connection that opens when it is first used, and is never opened again. */
export class RedisConnection {
  #redis: Redis | undefined;
  #opening: Promise<Redis> | undefined;
  #failure: Error | undefined;
  readonly #waiting = new Set<(error: Error) => void>();

  constructor(readonly server: RedisServer) {}

  /** `timeout` is for all of it, connecting included. */
  async run<T>(timeout: number, work: (redis: Redis) => Promise<T>): Promise<T> {
    const { promise: failed, reject } = Promise.withResolvers<never>();
    const timer = setTimeout(() => reject(new Error(`no answer within ${timeout} ms`)), timeout);
    this.#waiting.add(reject);
    try {
      if (this.#failure) throw this.#failure;
      return await Promise.race([failed, (this.#opening ??= this.#open(timeout)).then(work)]);
    } catch (error) {
      // A server that does not know a command quotes its arguments, and the error object has them all.
      const message = messageOf(error).replace(/,? with args beginning with.*/s, "");
      throw new Error(this.server.password ? message.replaceAll(this.server.password, "***") : message);
    } finally {
      clearTimeout(timer);
      this.#waiting.delete(reject);
    }
  }

  close(): void {
    this.#fail(new Error("the connection was closed"));
    this.#redis?.disconnect();
  }

  #fail(error: Error): void {
    this.#failure ??= error;
    for (const reject of this.#waiting) reject(this.#failure);
  }

  async #open(timeout: number): Promise<Redis> {
    const { host, port, user, password, database, isTls, trusted } = this.server;
    const { Redis } = await loadClient();
    if (this.#failure) throw this.#failure;
    const redis = this.#redis = new Redis({
      host,
      port,
      // Hosted services choose the certificate by the name.
      tls: isTls ? { ca: trusted, servername: isIP(host) ? undefined : host } : undefined,
      protocol: 2,
      lazyConnect: true,
      connectTimeout: timeout,
      disconnectTimeout: 0,
      enableReadyCheck: false,
      disableClientInfo: true,
      retryStrategy: null,
    });
    redis.on("error", (error) => this.#fail(error));
    await redis.connect();
    if (password) await (user ? redis.auth(user, password) : redis.auth(password));
    if (database > 0) await redis.select(database);
    return redis;
  }
}

/** Runs `work` on a connection of its own, so that a dead one never has to be noticed. `timeout` is for all of it. */
export async function withRedis<T>(
  server: RedisServer,
  timeout: number,
  work: (redis: Redis) => Promise<T>,
): Promise<T> {
  const connection = new RedisConnection(server);
  try {
    return await connection.run(timeout, work);
  } finally {
    connection.close();
  }
}
