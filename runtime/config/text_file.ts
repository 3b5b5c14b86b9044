import { encodeUtf8, toByteString } from "../common/bytes.ts";
import { systemCause } from "../common/errors.ts";
import { noteSource } from "./sources.ts";
import { ConfigError, type Position } from "./tree.ts";

const MAX_FILE_BYTES = 64 * 1024 * 1024;

function utf16Order([first, second]: Uint8Array): string | undefined {
  if ((first === 0xff && second === 0xfe) || (first > 0 && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second > 0)) return "utf-16be";
}

function readBytes(file: string, wantedAt: Position): Uint8Array {
  try {
    if (Deno.statSync(file).size <= MAX_FILE_BYTES) return Deno.readFileSync(file);
  } catch (error) {
    const problem = ConfigError.at(wantedAt, encodeUtf8(`cannot read "${file}" (${systemCause(error)})`));
    throw Object.assign(problem, { cause: error });
  }
  throw ConfigError.at(wantedAt, encodeUtf8(`"${file}" is larger than the limit of 64 MB`));
}

/** A byte string with LF line ends and no byte-order mark. UTF-16 becomes UTF-8. */
export function plainText(bytes: Uint8Array): string {
  const order = utf16Order(bytes);
  const text = order ? encodeUtf8(new TextDecoder(order).decode(bytes)) : toByteString(bytes);
  const lineEnd = text.includes("\n") ? /(?<!\r)\r+\n/g : /\r/g;
  return text.replace(/^(\xef\xbb\xbf)+/, "").replace(lineEnd, "\n");
}

/** A configuration file as plain text. */
export function readConfigText(file: string, wantedAt: Position = { file, line: 0 }): string {
  noteSource("file", file);
  const text = plainText(readBytes(file, wantedAt));
  if (!text.includes("\0")) return text;
  throw ConfigError.at({ file, line: 0 }, "holds NUL bytes, so it is binary or UTF-32; save it as UTF-8 text");
}
