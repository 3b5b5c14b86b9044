/** Log lines with named fields, as JSON or as `name=value` text. Either is one line, whatever bytes the values hold. */
import { asUtf8 } from "../../common/bytes.ts";

/** Strings are byte strings. A field without a value is left out. */
export type LogRecord = Record<string, string | number | undefined>;
export type RecordFormat = (record: LogRecord) => string;

const NEEDS_QUOTES = /[^!#-<>-[\]-~]|^$/;
/** JSON allows these as they are, but terminals act on some and editors break lines at others. In UTF-8. */
const UNSAFE = /\x7f|\xc2[\x80-\x9f]|\xe2\x80[\xa8\xa9]/g;

function escapeUnsafe(bytes: string): string {
  const last = bytes.charCodeAt(bytes.length - 1);
  return `\\u${(bytes.length === 3 ? 0x2000 + (last & 0x3f) : last).toString(16).padStart(4, "0")}`;
}

/** Bytes that are not UTF-8 are read as Latin-1. */
function quoted(value: string | number): string {
  return typeof value === "number" ? String(value) : JSON.stringify(asUtf8(value)).replace(UNSAFE, escapeUnsafe);
}

function joined(record: LogRecord, separator: string, field: (name: string, value: string | number) => string): string {
  let line = "";
  for (const [name, value] of Object.entries(record)) {
    if (value !== undefined) line += (line && separator) + field(name, value);
  }
  return line;
}

export const RECORD_FORMATS = {
  json: (record) => `{${joined(record, ",", (name, value) => `"${name}":${quoted(value)}`)}}\n`,
  text: (record) =>
    `${joined(record, " ", (name, value) => `${name}=${NEEDS_QUOTES.test(String(value)) ? quoted(value) : value}`)}\n`,
} satisfies Record<string, RecordFormat>;
