import { fromByteString, lowerAscii, toByteString } from "../../common/bytes.ts";
import { InvalidValue } from "../../config/tree.ts";
import { flag, text } from "../../config/values.ts";
import type { Reply } from "../../http/reply.ts";
import { typeMatcher } from "../../pipeline/core/mime_types.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { ANY_BLOCK, ANY_BLOCK_OR_IF, block, defineModule, type Filter, many, one } from "../../pipeline/module.ts";
import type { Place, Settings } from "../../pipeline/module.ts";
import { type Template, template } from "../../pipeline/template.ts";
import { editedBody } from "../filtering/script.ts";
import {
  type Charsets,
  charsetsOf,
  readCharsetMap,
  recode,
  type Recoding,
  recodingKey,
  spellingOf,
} from "./recoding.ts";

const CHARSET_PARAMETER = /; *charset="?([^";]*).*/i;

function readName(name: string, place: Place): Template | undefined {
  if (name === "off") return undefined;
  return template(name.includes("$") ? name : spellingOf(name, place.load), place);
}

const directives = {
  charset: { contexts: ANY_BLOCK_OR_IF, args: one(readName), default: "off" },
  source_charset: { contexts: ANY_BLOCK_OR_IF, args: one(readName) },
  override_charset: { contexts: ANY_BLOCK_OR_IF, args: one(flag), default: "off" },
  charset_map: { contexts: ["http"], args: block(2, 2, readCharsetMap), collect: "maps" },
  charset_types: {
    contexts: ANY_BLOCK,
    args: many(text),
    collect: "types",
    default: "text/xml text/plain text/vnd.wap.wml application/javascript application/rss+xml",
  },
} as const;

function charsetIn(type: string): string | undefined {
  return type.includes(";") ? CHARSET_PARAMETER.exec(type)?.[1] : undefined;
}

function convertBody(reply: Reply, recoding: Recoding): void {
  reply.isBodyReused = false;
  if (recoding.keepsLength && reply.body instanceof Uint8Array) {
    reply.body = fromByteString(recoding.convert(toByteString(reply.body)));
  } else reply.body = editedBody(reply, (source) => recode(source, recoding));
  if (!recoding.keepsLength) reply.length = -1;
}

function charsetFilter(settings: Settings<typeof directives>, { names, recodings }: Charsets): Filter {
  const isText = typeMatcher(settings.types);
  const targetOf = ({ type }: Reply, exchange: Exchange): string | undefined => {
    const { wantedCharset } = exchange;
    if (exchange.parent) return charsetIn(exchange.main.reply?.type ?? "");
    if (type === "") return;
    if (wantedCharset) {
      if (names.has(lowerAscii(wantedCharset))) return wantedCharset;
      return void exchange.log("error", `unknown charset "${wantedCharset}" to override`);
    }
    if (settings.charset && (charsetIn(type) ? settings.override_charset : isText(type))) {
      return settings.charset.render(exchange);
    }
  };
  return (reply, exchange) => {
    const target = targetOf(reply, exchange);
    if (!target) return;
    const declared = charsetIn(reply.type);
    const source = declared ?? settings.source_charset?.render(exchange);
    if (source && lowerAscii(source) !== lowerAscii(target)) {
      if (reply.header("content-encoding")) return;
      const recoding = recodings.get(recodingKey(source, target));
      if (!recoding) return exchange.log("error", `no "charset_map" between the charsets "${source}" and "${target}"`);
      convertBody(reply, recoding);
    }
    if (declared !== undefined) reply.type = reply.type.replace(CHARSET_PARAMETER, "");
    // Browsers would apply a redirect's charset to the page that it leads to.
    if (reply.status !== 301 && reply.status !== 302) reply.type += `; charset=${target}`;
  };
}

/** Names the character set of text, and converts it from another. An included part follows its page. */
export const charset = defineModule({
  name: "charset",
  directives,
  filtersSubrequests: true,
  filter: (settings, { load }) => {
    const charsets = load.shared(charsetsOf);
    const { charset: target, source_charset: source } = settings;
    const converts = target?.isConstant && source?.isConstant &&
      lowerAscii(target.source) !== lowerAscii(source.source);
    if (converts && !charsets.recodings.has(recodingKey(source.source, target.source))) {
      throw new InvalidValue(
        `no "charset_map" between the charsets "${source.source}" and "${target.source}"; include one, such as win-utf`,
      );
    }
    // X-Accel-Charset and included parts can call for any charset that the configuration names.
    return (target !== undefined || charsets.names.size > 0) && charsetFilter(settings, charsets);
  },
});
