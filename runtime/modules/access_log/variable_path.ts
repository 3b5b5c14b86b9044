/** Logs whose path has variables. As in nginx, a worker opens them itself, as the serving user. */
import { LRUCache } from "lru-cache";
import { decodeUtf8, encodeUtf8, fromByteString } from "../../common/bytes.ts";
import { systemCause } from "../../common/errors.ts";
import { writeAllSync } from "../../common/spool.ts";
import { InvalidValue } from "../../config/tree.ts";
import { count, duration, invalid, splitOption, within } from "../../config/values.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { probe } from "../../pipeline/files.ts";
import type { Service } from "../../pipeline/load.ts";
import type { Place } from "../../pipeline/module.ts";
import type { Template } from "../../pipeline/template.ts";

interface OpenLog {
  uses: number;
  file?: Deno.FsFile;
  openedAt: number;
}

function openForAppending(path: string): Deno.FsFile {
  return Deno.openSync(decodeUtf8(path), { append: true, create: true, mode: 0o644 });
}

/** Keeps the most used of such logs open. Each is opened again after `validMs`, which follows a rotation. */
export class OpenLogCache implements Service {
  readonly #logs: LRUCache<string, OpenLog>;
  #isStopped = false;

  constructor(max: number, inactiveMs: number, readonly minUses: number, readonly validMs: number) {
    this.#logs = new LRUCache({
      maxSize: max,
      sizeCalculation: () => 1,
      ttl: Math.max(1, inactiveMs),
      ttlAutopurge: true,
      updateAgeOnGet: true,
      dispose: ({ file }) => file?.close(),
    });
  }

  append(path: string, bytes: Uint8Array): void {
    const log = this.#logs.get(path) ?? { uses: 0, openedAt: 0 };
    if (!log.file || Date.now() - log.openedAt >= this.validMs) {
      const file = openForAppending(path);
      log.file?.close();
      [log.file, log.openedAt] = [file, Date.now()];
    }
    try {
      writeAllSync(log.file, bytes);
    } finally {
      if (++log.uses < this.minUses || this.#isStopped) log.file = void log.file.close();
      if (log.uses === 1 && !this.#isStopped) this.#logs.set(path, log);
    }
  }

  stop(): void {
    this.#isStopped = true;
    this.#logs.clear();
  }
}

export function readOpenLogCache(options: string[], { load }: Place): OpenLogCache | undefined {
  if (options.length === 1 && options[0] === "off") return undefined;
  let [max, inactiveMs, minUses, validMs] = [0, 10_000, 1, 60_000];
  for (const option of options) {
    const [name, value] = splitOption(option);
    if (name === "max") max = within(1, 1_000_000)(value);
    else if (name === "inactive") inactiveMs = duration(value);
    else if (name === "min_uses") minUses = count(value);
    else if (name === "valid") validMs = duration(value);
    else invalid(option, '"max=", "inactive=", "min_uses=", "valid=" or "off"');
  }
  if (max === 0) throw new InvalidValue('"open_log_file_cache" needs a size; add max=NUMBER');
  const cache = new OpenLogCache(max, inactiveMs, minUses, validMs);
  load.services.push(cache);
  return cache;
}

function climbsIn(path: string): number {
  return path.split("/").filter((segment) => segment === "..").length;
}

export function appendTo(path: Template, line: string, exchange: Exchange, cache: OpenLogCache | undefined): void {
  const { root, scope: { load } } = exchange.location;
  // With `root /sites/$host`, this keeps made-up hosts from each creating a log.
  if (probe(root.folderOf(exchange), exchange)?.kind !== "directory") return;
  const name = path.render(exchange);
  if (climbsIn(name) > climbsIn(path.source)) return exchange.log("error", `the log "${name}" is outside its folder`);
  // As in nginx, the path as written decides whether it is relative.
  const file = path.source[0] === "/" ? name : load.absolute("") + name;
  try {
    if (cache) return cache.append(file, fromByteString(line));
    using opened = openForAppending(file);
    writeAllSync(opened, fromByteString(line));
  } catch (error) {
    exchange.log("crit", `cannot write to the log "${file}" (${encodeUtf8(systemCause(error))})`);
  }
}
