import { resolve } from "node:path";
import { decodeUtf8 } from "../../common/bytes.ts";
import { parseRedisUrl, REDIS_URL_FORM, type RedisServer } from "../../common/redis.ts";
import { InvalidValue } from "../../config/tree.ts";
import { duration, invalid, period, size } from "../../config/values.ts";
import { one, type Place, type Settings } from "../../pipeline/module.ts";
import { textOf } from "../ssl/files.ts";

const MIN_SECRET_LENGTH = 16;
const [MIN_LOG_BYTES, MAX_LOG_BYTES] = [4 * 1024, 1024 ** 3];

/** The message never quotes the URL, which may hold a password. */
function redisServer(url: string): RedisServer {
  const server = url.includes("://") ? parseRedisUrl(decodeUtf8(url)) : undefined;
  if (server) return server;
  throw new InvalidValue(`the cluster's Redis must be given as ${REDIS_URL_FORM}, or the same with rediss://`);
}

function prefix(text: string): string {
  return /^[\w.-]{1,64}$/.test(text) ? text : invalid(text, 'up to 64 letters, digits, ".", "_" and "-"');
}

function secret(text: string): string {
  if (text.length >= MIN_SECRET_LENGTH) return text;
  throw new InvalidValue(
    `the cluster's secret needs at least ${MIN_SECRET_LENGTH} characters; make one with "openssl rand -hex 32"`,
  );
}

function lineOfFile(name: string, { load }: Place): string {
  const [line, ...others] = textOf(load, name).split("\n").filter(Boolean);
  if (line === undefined || others.length > 0) throw new InvalidValue(`"${name}" must hold one line`);
  return line;
}

function longerThanAMoment(text: string): number {
  return duration(text) >= 100 ? period(text) : invalid(text, "a time from 100ms to 1d");
}

function logSize(text: string): number {
  return size(text) >= MIN_LOG_BYTES && size(text) <= MAX_LOG_BYTES
    ? size(text)
    : invalid(text, "a size from 4k to 1g");
}

const contexts = ["http"] as const;

export const DIRECTIVES = {
  bext_cluster: { contexts, args: one(redisServer) },
  bext_cluster_password_file: { contexts, args: one((name, place) => decodeUtf8(lineOfFile(name, place))) },
  bext_cluster_ca_file: { contexts, args: one((name, { directive }) => ({ name, position: directive })) },
  bext_cluster_prefix: { contexts, args: one(prefix), default: "bext" },
  bext_cluster_secret: { contexts, args: one(secret) },
  bext_cluster_secret_file: {
    contexts,
    args: one((name, place) => secret(lineOfFile(name, place))),
    sets: "bext_cluster_secret",
  },
  bext_cluster_dir: { contexts, args: one((path, { load }) => resolve(load.filePath(path))) },
  bext_cluster_timeout: { contexts, args: one(longerThanAMoment), default: "2s" },
  bext_cluster_max_stale: { contexts, args: one(longerThanAMoment), default: "2s" },
  bext_cluster_log_size: { contexts, args: one(logSize), default: "16m" },
  bext_cluster_limit_req: {
    contexts,
    args: one((name, { directive }) => ({ name, directive })),
    collect: "sharedZones",
  },
  bext_cluster_limit_wait: { contexts, args: one(period), default: "50ms" },
} as const;

export type ClusterSettings = Settings<typeof DIRECTIVES>;
