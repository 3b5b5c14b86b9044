import { hexOf } from "../common/bytes.ts";
import { didYouMean } from "../common/suggest.ts";
import { InvalidValue } from "../config/tree.ts";
import { duration, invalid, oneOf, size, splitOption } from "../config/values.ts";
import { openLog } from "../pipeline/core/error_log.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import type { Load } from "../pipeline/load.ts";
import { ANY_BLOCK_OR_IF, between, defineModule, type Logger, type Place } from "../pipeline/module.ts";
import { isTruthy, parsePieces, type Template, template, valueOf } from "../pipeline/template.ts";

const COMBINED = '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent ' +
  '"$http_referer" "$http_user_agent"';

type Format = (exchange: Exchange) => string;

const UNSAFE = /["\\\x00-\x1f\x7f-\xff]/;
const ESCAPES = {
  default: (value: string | undefined): string =>
    value === undefined
      ? "-"
      : UNSAFE.test(value)
      ? value.replace(new RegExp(UNSAFE, "g"), (c) => `\\x${hexOf(c)}`)
      : value,
  json: (value: string | undefined): string => JSON.stringify(value ?? "").slice(1, -1),
  none: (value: string | undefined): string => value ?? "",
};

function compileFormat(source: string, escape: typeof ESCAPES.default, place: Place): Format {
  const pieces = parsePieces(source, place);
  return (exchange) => {
    let line = "";
    for (const piece of pieces) line += typeof piece === "string" ? piece : escape(valueOf(piece, exchange));
    return `${line}\n`;
  };
}

function formatsOf(load: Load): Map<string, Format> {
  const place: Place = { load, scope: load.main, directive: load.main.directive };
  return new Map([["combined", compileFormat(COMBINED, ESCAPES.default, place)]]);
}

function readFormat([name, ...parts]: string[], place: Place): void {
  const formats = place.load.shared(formatsOf);
  if (formats.has(name)) throw new InvalidValue(`the log format "${name}" exists already; pick another name`);
  const escape = parts[0].startsWith("escape=")
    ? oneOf("default", "json", "none")(parts.splice(0, 1)[0].slice(7))
    : "default";
  formats.set(name, compileFormat(parts.join(""), ESCAPES[escape], place));
}

function readLog([path, formatName = "combined", ...options]: string[], place: Place): Logger | "off" {
  if (path === "off") return "off";
  if (path.includes("$")) throw new InvalidValue("variables in a log's path are not supported; name one file");
  const formats = place.load.shared(formatsOf);
  const format = formats.get(formatName);
  if (!format) {
    throw new InvalidValue(
      `unknown log format "${formatName}"${didYouMean(formatName, formats.keys()) || "; define it above"}`,
    );
  }
  let condition: Template | undefined;
  for (const option of options) {
    const [name, value] = splitOption(option);
    if (name === "if") condition = template(value, place);
    else if (name === "buffer") size(value);
    else if (name === "flush") duration(value);
    else invalid(option, '"if=", "buffer=" or "flush="');
  }
  const file = openLog(path, place);
  return (exchange) => {
    if (!condition || isTruthy(condition.render(exchange))) file(format(exchange));
  };
}

export const accessLog = defineModule({
  name: "access log",
  directives: {
    log_format: { contexts: ["http"], args: between(2, Infinity, readFormat), collect: "formats" },
    access_log: {
      contexts: ANY_BLOCK_OR_IF,
      args: between(1, Infinity, readLog),
      collect: "logs",
      default: "off",
      approximated: "Off unless set. Lines are written within milliseconds, whatever `buffer` and `flush` say.",
    },
  },
  log: ({ logs }) => {
    const loggers = logs.filter((log) => log !== "off");
    return loggers.length === logs.length && ((exchange) => {
      for (const log of loggers) log(exchange);
    });
  },
});
