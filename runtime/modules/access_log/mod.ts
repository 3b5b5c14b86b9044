import { InvalidValue } from "../../config/tree.ts";
import { duration, flag, invalid, size, splitOption, within } from "../../config/values.ts";
import { isSyslog, openSyslog } from "../../pipeline/core/syslog.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { perSettings } from "../../pipeline/load.ts";
import { ANY_BLOCK, ANY_BLOCK_OR_IF, between, defineModule, one } from "../../pipeline/module.ts";
import type { Logger, Place } from "../../pipeline/module.ts";
import { isTruthy, type Template, template } from "../../pipeline/template.ts";
import { type Buffering, openAccessLog } from "./buffer.ts";
import { defaultFormat, formatNamed, readFormat } from "./format.ts";
import { appendTo, readOpenLogCache } from "./variable_path.ts";

const GZIP_BUFFER_SIZE = 64 * 1024;

type Destination = (line: string, exchange: Exchange) => void;

function readOptions(options: string[], place: Place): { condition?: Template; buffering?: Buffering } {
  const buffering: Buffering = { size: 0, flushMs: 0, gzipLevel: 0 };
  let condition: Template | undefined;
  for (const option of options) {
    const [name, value] = splitOption(option);
    if (name === "if") condition = template(value, place);
    else if (name === "buffer") buffering.size = size(value) || invalid(value, "a size above zero");
    else if (name === "flush") buffering.flushMs = duration(value) || invalid(value, "a time above zero");
    else if (name === "gzip") buffering.gzipLevel = within(1, 9)(value || "1");
    else invalid(option, '"if=", "buffer=", "flush=" or "gzip"');
  }
  if (buffering.gzipLevel > 0) buffering.size ||= GZIP_BUFFER_SIZE;
  if (buffering.size > 0) return { condition, buffering };
  if (buffering.flushMs > 0) throw new InvalidValue('"flush" needs a buffer; add buffer=SIZE');
  return { condition };
}

function destinationOf(target: string, buffering: Buffering | undefined, place: Place): Destination {
  const { load } = place;
  if (!isSyslog(target) && !target.includes("$")) return openAccessLog(load.filePath(target), buffering, load);
  if (buffering) throw new InvalidValue('only a file with a fixed name can be buffered; remove "buffer" and "gzip"');
  if (isSyslog(target)) {
    const syslog = openSyslog(target, load);
    return (line) => syslog(line);
  }
  const path = template(target, place);
  return (line, exchange) =>
    appendTo(path, line, exchange, exchange.location.scope.settings(accessLog).open_log_file_cache);
}

function readLog([target, ...rest]: string[], place: Place): Logger | "off" {
  if (target === "off") return rest.length === 0 ? "off" : invalid(rest[0], 'nothing after "off"');
  const format = rest.length > 0 ? formatNamed(rest[0], place.load) : defaultFormat(place.load);
  const { condition, buffering } = readOptions(rest.slice(1), place);
  const write = destinationOf(target, buffering, place);
  return (exchange) => {
    if (!condition || isTruthy(condition.render(exchange))) write(format(exchange), exchange);
  };
}

const loggerOf = perSettings((logs: (Logger | "off")[]): Logger | undefined => {
  const loggers = logs.filter((log) => log !== "off");
  if (loggers.length < logs.length) return undefined;
  return (exchange) => {
    for (const log of loggers) log(exchange);
  };
});

export const accessLog = defineModule({
  name: "access log",
  directives: {
    log_format: { contexts: ["http"], args: between(2, Infinity, readFormat), collect: "formats" },
    access_log: {
      contexts: [...ANY_BLOCK_OR_IF, "limit_except"],
      args: between(1, Infinity, readLog),
      collect: "logs",
      default: "off",
      approximated: "Off unless set. Reopening the logs does not empty their buffers.",
    },
    open_log_file_cache: { contexts: ANY_BLOCK, args: between(1, 4, readOpenLogCache) },
    log_subrequest: {
      contexts: ANY_BLOCK,
      args: one(flag),
      approximated: "A subrequest is logged when its answer starts, not when it ends.",
    },
  },
  filtersSubrequests: true,
  filter: ({ logs, log_subrequest }) => {
    const log = log_subrequest && loggerOf(logs);
    return log && ((_, exchange) => exchange.parent && log(exchange));
  },
  log: ({ logs }) => loggerOf(logs),
});
