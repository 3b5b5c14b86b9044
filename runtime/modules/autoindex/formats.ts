/** Listings, byte for byte as nginx lays them out, since scripts read them. */
import { decodeUtf8, encodeUtf8 } from "../../common/bytes.ts";
import { httpDate } from "../../http/date.ts";
import { percentEncode } from "../../http/uri.ts";
import { escapeHtml } from "../filtering/html.ts";
import type { Entry } from "./entries.ts";

const NAME_WIDTH = 50;
const UNITS: [letter: string, bytes: number, from: number][] = [
  ["G", 2 ** 30, 2 ** 30],
  ["M", 2 ** 20, 2 ** 20],
  ["K", 2 ** 10, 10_000],
];

export interface HtmlStyle {
  showsExactSize: boolean;
  showsLocalTime: boolean;
  /** Whether names are measured in characters rather than bytes. */
  isUtf8: boolean;
}

function nameColumn({ name, kind }: Entry, isUtf8: boolean): string {
  const slash = kind === "directory" ? "/" : "";
  const link = `<a href="${percentEncode(name, /[^\w.~-]/g)}${slash}">`;
  const characters = isUtf8 ? Array.from(decodeUtf8(name), encodeUtf8) : [...name];
  if (characters.length > NAME_WIDTH) {
    return `${link}${escapeHtml(characters.slice(0, NAME_WIDTH - 3).join(""))}..&gt;</a>`;
  }
  if (slash && characters.length < NAME_WIDTH) characters.push(slash);
  return `${link}${escapeHtml(characters.join(""))}</a>${" ".repeat(NAME_WIDTH - characters.length)}`;
}

function timeColumn({ modifiedAt }: Entry, isLocal: boolean): string {
  const offset = isLocal ? -new Date().getTimezoneOffset() * 60_000 : 0;
  const [, day, month, year, clock] = httpDate(modifiedAt + offset).split(" ");
  return `${day}-${month}-${year} ${clock.slice(0, 5)}`;
}

function sizeColumn({ kind, size }: Entry, isExact: boolean): string {
  const unit = isExact ? undefined : UNITS.find(([, , from]) => size >= from);
  const amount = unit ? Math.round(size / unit[1]) + unit[0] : String(size);
  return (kind === "directory" ? "-" : amount).padStart(isExact ? 19 : 7);
}

export function htmlListing(uri: string, entries: readonly Entry[], style: HtmlStyle): string {
  const title = `Index of ${escapeHtml(uri)}`;
  const row = (entry: Entry): string =>
    `${nameColumn(entry, style.isUtf8)} ${timeColumn(entry, style.showsLocalTime)} ` +
    sizeColumn(entry, style.showsExactSize);
  return [
    "<html>",
    `<head><title>${title}</title></head>`,
    "<body>",
    `<h1>${title}</h1><hr><pre><a href="../">../</a>`,
    ...entries.map(row),
    "</pre><hr></body>",
    "</html>\r\n",
  ].join("\r\n");
}

export function jsonListing(entries: readonly Entry[]): string {
  const row = ({ name, kind, modifiedAt, size }: Entry): string =>
    `\r\n{ "name":${JSON.stringify(name)}, "type":"${kind}", "mtime":"${httpDate(modifiedAt)}"` +
    `${kind === "file" ? `, "size":${size}` : ""} }`;
  return `[${entries.map(row).join(",")}\r\n]`;
}

export function xmlListing(entries: readonly Entry[]): string {
  const row = ({ name, kind, modifiedAt, size }: Entry): string =>
    `<${kind} mtime="${new Date(modifiedAt).toISOString().slice(0, -5)}Z"${kind === "file" ? ` size="${size}"` : ""}>` +
    `${escapeHtml(name)}</${kind}>\r\n`;
  return `<?xml version="1.0"?>\r\n<list>\r\n${entries.map(row).join("")}</list>\r\n`;
}
