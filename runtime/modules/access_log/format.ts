import { hexOf } from "../../common/bytes.ts";
import { didYouMean } from "../../common/suggest.ts";
import { InvalidValue } from "../../config/tree.ts";
import { oneOf } from "../../config/values.ts";
import { RECORD_FORMATS, type RecordFormat } from "../../pipeline/core/log_record.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Load } from "../../pipeline/load.ts";
import type { Place } from "../../pipeline/module.ts";
import { parsePieces, valueOf } from "../../pipeline/template.ts";
import { accessRecorder } from "./record.ts";

const COMBINED = '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent ' +
  '"$http_referer" "$http_user_agent"';

export type Format = (exchange: Exchange) => string;

const UNSAFE = /["\\\x00-\x1f\x7f-\xff]/;
const ESCAPES = {
  default: (value: string | undefined): string =>
    value === undefined
      ? "-"
      : UNSAFE.test(value)
      ? value.replace(new RegExp(UNSAFE, "g"), (c) => `\\x${hexOf(c)}`)
      : value,
  json: (value: string | undefined): string => value?.replace(/["\\\x00-\x1f]/g, escapeForJson) ?? "",
  none: (value: string | undefined): string => value ?? "",
};

function escapeForJson(char: string): string {
  const escape = JSON.stringify(char).slice(1, -1);
  return escape.startsWith("\\u") ? `\\u00${hexOf(char)}` : escape;
}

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
  const recordsAs = (format: RecordFormat): Format => (exchange) => format(load.shared(accessRecorder)(exchange));
  return new Map([
    ["combined", compileFormat(COMBINED, ESCAPES.default, place)],
    ["bext_json", recordsAs(RECORD_FORMATS.json)],
    ["bext_text", recordsAs(RECORD_FORMATS.text)],
  ]);
}

export function readFormat([name, ...parts]: string[], place: Place): void {
  const formats = place.load.shared(formatsOf);
  if (formats.has(name)) throw new InvalidValue(`the log format "${name}" exists already; pick another name`);
  const escape = parts[0].startsWith("escape=")
    ? oneOf("default", "json", "none")(parts.splice(0, 1)[0].slice(7))
    : "default";
  if (parts.length === 0) throw new InvalidValue(`the log format "${name}" has no text; add it after "escape="`);
  formats.set(name, compileFormat(parts.join(""), ESCAPES[escape], place));
}

export function formatNamed(name: string, load: Load): Format {
  const formats = load.shared(formatsOf);
  const format = formats.get(name);
  if (format) return format;
  throw new InvalidValue(`unknown log format "${name}"${didYouMean(name, formats.keys()) || "; define it above"}`);
}

/** For a log that names no format: that of `bext_log_format`, or else "combined". */
export function defaultFormat(load: Load): Format {
  const combined = formatNamed("combined", load);
  return (exchange) => exchange.location.errorLog.format?.(load.shared(accessRecorder)(exchange)) ?? combined(exchange);
}
