import { isIP } from "node:net";
import { type RedisServer, withRedis } from "../../common/redis.ts";
import { decodeUtf8 } from "../../common/bytes.ts";
import { canonicalAddress } from "../../config/addresses.ts";
import { type TcpAddress, tcpAddress } from "../address.ts";
import { defaultMember, type MemberSettings } from "../member.ts";
import type { Finding, Source } from "./discovery.ts";

export const DEFAULT_KEY = "bext:backends";
/** A larger set is taken for the wrong key, and not read. */
const MAX_ENTRIES = 10_000;
const ENTRY = /^(http:\/\/)?(?:\[([\da-f:.]{2,45})\]|([\w.-]{1,253}))(?::(\d{1,5}))?\/?$/;
/** The last label has a letter first, so that a mistyped IPv4 address is not taken for a name. */
const HOST_NAME = /^(?:[\w-]{1,63}\.)*[a-z_][\w-]{0,62}\.?$/;

export interface RedisSetOptions {
  server: RedisServer;
  /** A byte string. */
  key: string;
  interval: number;
  timeout: number;
  graceMs: number;
  settings: MemberSettings;
}

/** Reads `host:port` or `http://host[:port]`. No Unix socket, since whoever can write to the set could name any. */
export function entryAddress(entry: string): TcpAddress | undefined {
  const [, scheme, ipv6, name, digits] = ENTRY.exec(entry.trim().toLowerCase()) ?? [];
  const port = Number(digits ?? (scheme && 80));
  if (!(port >= 1 && port <= 65535)) return;
  if (ipv6) return isIP(ipv6) === 6 ? tcpAddress(canonicalAddress(ipv6) ?? ipv6, port) : undefined;
  return isIP(name) === 4 || HOST_NAME.test(name) ? tcpAddress(name, port) : undefined;
}

export function redisSet({ server, key, interval, timeout, graceMs, settings }: RedisSetOptions): Source {
  return {
    name: `the set "${key}" at ${server.name}`,
    timeout,
    retryMs: interval,
    graceMs,
    async find(): Promise<Finding> {
      const entries = await withRedis(server, timeout, async (redis) => {
        const size = await redis.scard(decodeUtf8(key));
        if (size > MAX_ENTRIES) throw new Error(`it has ${size} entries, and at most ${MAX_ENTRIES} are read`);
        return await redis.smembers(decodeUtf8(key));
      });
      const addresses = entries.map(entryAddress);
      return {
        members: addresses.flatMap((address) => address ? [defaultMember(address, settings)] : []),
        malformed: entries.filter((_, index) => !addresses[index]),
        validMs: interval,
      };
    },
  };
}
