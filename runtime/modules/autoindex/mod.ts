import { fromByteString, lowerAscii } from "../../common/bytes.ts";
import { flag, oneOf } from "../../config/values.ts";
import { Reply } from "../../http/reply.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { ANY_BLOCK, defineModule, one, type Outcome, type Settings } from "../../pipeline/module.ts";
import { charset } from "../charset/mod.ts";
import { asksForDirectory, type Entry, readEntries } from "./entries.ts";
import { htmlListing, jsonListing, xmlListing } from "./formats.ts";

const SAFE_CALLBACK = /^[\w.]{0,128}$/;

const directives = {
  autoindex: { contexts: ANY_BLOCK, args: one(flag), default: "off" },
  autoindex_format: { contexts: ANY_BLOCK, args: one(oneOf("html", "json", "jsonp", "xml")), default: "html" },
  autoindex_exact_size: { contexts: ANY_BLOCK, args: one(flag), default: "on" },
  autoindex_localtime: { contexts: ANY_BLOCK, args: one(flag), default: "off" },
} as const;

function directoriesFirst(a: Entry, b: Entry): number {
  return Number(b.kind === "directory") - Number(a.kind === "directory") || (a.name < b.name ? -1 : 1);
}

function listingReply(type: string, listing: string): Reply {
  const reply = new Reply(200, fromByteString(listing));
  reply.type = type;
  // As in nginx, where it decides whether a short listing is compressed.
  reply.length = -1;
  return reply;
}

function list(exchange: Exchange, settings: Settings<typeof directives>): Outcome {
  if (!asksForDirectory(exchange)) return;
  const format = settings.autoindex_format;
  const callback = format === "jsonp" && /(?:^|&)callback=([^&]*)/i.exec(exchange.args)?.[1] || "";
  if (!SAFE_CALLBACK.test(callback)) {
    exchange.log("info", `client sent invalid callback name: "${callback}"`);
    return 400;
  }
  const entries = readEntries(exchange);
  if (typeof entries === "number") return entries;
  entries.sort(directoriesFirst);
  if (callback) {
    return listingReply("application/javascript", `/* callback */\r\n${callback}(${jsonListing(entries)});`);
  }
  if (format === "xml") return listingReply("text/xml; charset=utf-8", xmlListing(entries));
  if (format !== "html") return listingReply("application/json", jsonListing(entries));
  const style = {
    showsExactSize: settings.autoindex_exact_size,
    showsLocalTime: settings.autoindex_localtime,
    isUtf8: lowerAscii(exchange.location.scope.settings(charset).charset?.render(exchange) ?? "") === "utf-8",
  };
  return listingReply("text/html", htmlListing(exchange.uri, entries, style));
}

/** Lists a directory that has no index file. */
export const autoindex = defineModule({
  name: "autoindex",
  directives,
  content: (settings) => settings.autoindex && ((exchange) => list(exchange, settings)),
});
