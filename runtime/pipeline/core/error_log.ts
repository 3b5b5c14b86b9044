import { threadId } from "node:worker_threads";
import { hexOf } from "../../common/bytes.ts";
import { InvalidValue } from "../../config/tree.ts";
import { oneOf } from "../../config/values.ts";
import { errorLogTime } from "../../http/date.ts";
import { perSettings } from "../load.ts";
import { ANY_BLOCK, between, defineModule, one, type Place, type Settings } from "../module.ts";
import type { Scope } from "../scope.ts";
import { type LogRecord, RECORD_FORMATS, type RecordFormat } from "./log_record.ts";
import { isSyslog, openSyslog, SEVERITIES as LEVELS } from "./syslog.ts";

const MAX_MESSAGE = 8192;

export type LogLevel = typeof LEVELS[number];

interface Target {
  write(line: string, level: LogLevel): void;
  verbosity: number;
}

function openTarget(path: string, { load }: Place): Target["write"] {
  if (isSyslog(path)) return openSyslog(path, load);
  if (path.startsWith("memory:")) throw new InvalidValue(`logging to "${path}" is not supported; name a file`);
  return load.host.openLog(path === "stderr" ? "/dev/stderr" : load.filePath(path));
}

function readTarget([path, ...levels]: string[], place: Place): Target {
  const names = levels.map((level) => oneOf(...LEVELS)(level.replace(/^debug_\w+$/, "debug")));
  return { write: openTarget(path, place), verbosity: LEVELS.indexOf(names[0] ?? "error") };
}

function nginxLine(level: LogLevel, message: string): string {
  const text = message.replace(/\n */g, " | ").replace(/[\0-\x1f\x7f]/g, (c) => `\\x${hexOf(c)}`);
  return `${errorLogTime(Date.now())} [${level}] ${Deno.pid}#${threadId}: ${text}\n`;
}

function readFormat(value: string): RecordFormat | undefined {
  const name = oneOf("json", "text", "nginx")(value);
  return name === "nginx" ? undefined : RECORD_FORMATS[name];
}

export class ErrorLog {
  constructor(readonly targets: readonly Target[], readonly format?: RecordFormat) {}

  accepts(level: LogLevel): boolean {
    return this.targets.some(({ verbosity }) => LEVELS.indexOf(level) <= verbosity);
  }

  /** `message` is a byte string. It stays on one line, so that a client cannot forge an entry. */
  write(level: LogLevel, message: string, details?: LogRecord): void {
    const text = message.slice(0, MAX_MESSAGE);
    const line = this.format?.({ time: new Date().toISOString(), level, message: text, ...details }) ??
      nginxLine(level, text);
    for (const { write, verbosity } of this.targets) if (LEVELS.indexOf(level) <= verbosity) write(line, level);
  }
}

export const errorLog = defineModule({
  name: "error log",
  directives: {
    error_log: {
      contexts: ["main", ...ANY_BLOCK],
      args: between(1, Infinity, readTarget),
      collect: "targets",
      default: "stderr error",
    },
    bext_log_format: { contexts: ["main", ...ANY_BLOCK], args: one(readFormat) },
  },
});

const logFor = perSettings((settings: Settings<typeof errorLog.directives>) =>
  new ErrorLog(settings.targets, settings.bext_log_format)
);

export function errorLogOf(scope: Scope): ErrorLog {
  return logFor(scope.settings(errorLog));
}
