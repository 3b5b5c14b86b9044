/** What bext.config.toml may hold. */
import { z } from "zod";
import { InvalidValue } from "./tree.ts";
import { duration, size } from "./values.ts";

/** A number or a string that `read` accepts, as the string. */
function readable(read: (value: string) => unknown): z.ZodType<string> {
  return z.union([z.string(), z.int().min(0)], 'expected a string such as "10m" or a whole number')
    .transform(String)
    .superRefine((value, context) => {
      try {
        read(value);
      } catch (error) {
        if (!(error instanceof InvalidValue)) throw error;
        context.addIssue(error.message);
      }
    });
}

const path = z.string().regex(/^[^$]+$/, 'expected a path without "$"');

export const projectSchema = z.strictObject({
  server: z.strictObject({
    host: z.string().min(1),
    port: z.int().min(0).max(65535),
    workers: z.int().min(1).max(256),
    user: z.string().min(1),
    max_body_size: readable(size),
    timeout: readable(duration),
    access_log: path,
    error_log: path,
  }).partial(),
  cache: z.strictObject({ memory: readable(size), disk: readable(size), dir: path }).partial(),
  php: z.strictObject({
    enabled: z.boolean(),
    document_root: path,
    extensions: z.array(z.string().regex(/^\.\w+$/, 'expected an extension such as ".php"')).min(1),
    index: z.string().regex(/^[^/$]+$/, 'expected a file name such as "index.php"'),
    engine: z.enum(["auto", "fpm", "worker", "embedded"]),
    fpm: z.string().regex(/^(unix:\/?[^$]+|\/[^$]+|[^$/]+:\d+)$/, 'expected "unix:/path/to.sock" or "host:port"'),
    workers: z.int().min(1).max(256),
    max_requests: z.int().min(1).max(1e9),
    queue: z.int().min(0).max(1e5),
    worker_script: path,
  }).partial(),
}).partial();

export type ProjectSettings = z.infer<typeof projectSchema>;
