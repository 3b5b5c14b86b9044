/** `[cluster]`: several machines that share a Redis. */
import { z } from "zod";
import { definePart } from "./part.ts";
import { durationValue, pathValue, sizeValue } from "./values.ts";

const CLUSTER = z.strictObject({
  redis: z.string().describe('The Redis that all machines share: "redis://[[user]:password@]host[:port][/database]".'),
  password_file: pathValue.optional().describe("A file with Redis's password, in place of one in the URL."),
  ca_file: pathValue.optional().describe("The roots to trust for a rediss:// URL, in place of the usual ones."),
  prefix: z.string().optional().describe('Starts every key, so that clusters can share a Redis. Default: "bext".'),
  secret: z.string().optional().describe("Seals private keys before they go to Redis. The same on every machine."),
  secret_file: pathValue.optional().describe("A file with the secret."),
  dir: pathValue.optional().describe('Where invalidations wait while Redis is down. Default: ".bext/cluster".'),
  timeout: durationValue.optional().describe('How long Redis may take to answer. Default: "2s".'),
  max_stale: durationValue.optional().describe('How long a page is trusted without word from Redis. Default: "2s".'),
  log_size: sizeValue.optional().describe('How much Redis keeps of invalidations, and of events. Default: "16m".'),
  limit_wait: durationValue.optional().describe('How long a request waits for a shared rate limit. Default: "50ms".'),
});

export const cluster = definePart({
  keys: { top: { cluster: CLUSTER.describe("Joins this machine to others, through Redis.") } },
  http: (file) =>
    Object.entries(file.settings.cluster ?? {}).map(([key, value]) =>
      file.at("cluster", key).line(
        key === "redis" ? "bext_cluster" : `bext_cluster_${key}`,
        /(_file|dir)$/.test(key) ? file.path(value) : value,
      )
    ),
});
