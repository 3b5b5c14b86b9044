import { brotliCompressSync, type BrotliOptions, constants, createBrotliCompress } from "node:zlib";
import { flag, size, text, within } from "../../config/values.ts";
import { ANY_BLOCK, ANY_BLOCK_OR_IF, defineModule, many, one } from "../../pipeline/module.ts";
import { compressionFilter, type Encoder, ratioOf } from "./compress.ts";
import { acceptsCoding, negotiation } from "./negotiation.ts";
import { precompressedHandler, STATIC_SWITCH } from "./precompressed.ts";
import { BUFFERS, sizeInBits } from "./sizes.ts";

const MIN_WINDOW_BITS = 10;
const isAccepted = acceptsCoding("br");

export function brotliEncoder(level: number, windowBits: number): Encoder {
  // A window larger than the input only costs memory, here and in the client.
  const optionsFor = (length: number): BrotliOptions => {
    const needed = length < 0 ? windowBits : Math.max(MIN_WINDOW_BITS, Math.ceil(Math.log2(length)));
    return {
      params: { [constants.BROTLI_PARAM_QUALITY]: level, [constants.BROTLI_PARAM_LGWIN]: Math.min(windowBits, needed) },
    };
  };
  return {
    name: "br",
    key: `br ${level} ${windowBits}`,
    flushKind: constants.BROTLI_OPERATION_FLUSH,
    encode: (bytes) => brotliCompressSync(bytes, optionsFor(bytes.length)),
    createEngine: (length) => createBrotliCompress(optionsFor(length)),
  };
}

/** Google's two brotli modules for nginx. */
export const brotli = defineModule({
  name: "brotli",
  directives: {
    brotli: { contexts: ANY_BLOCK_OR_IF, args: one(flag), default: "off" },
    brotli_static: STATIC_SWITCH,
    brotli_types: { contexts: ANY_BLOCK, args: many(text), collect: "types", default: "text/html" },
    brotli_comp_level: { contexts: ANY_BLOCK, args: one(within(0, 11)), default: "6" },
    brotli_min_length: { contexts: ANY_BLOCK, args: one(size), default: "20" },
    brotli_window: { contexts: ANY_BLOCK, args: one(sizeInBits("1k", "16m")), default: "512k" },
    brotli_buffers: BUFFERS,
  },
  variables: { brotli_ratio: (exchange) => ratioOf(exchange, "br") },
  content: ({ brotli_static: mode }, scope) =>
    mode !== "off" &&
    precompressedHandler(mode, { coding: "br", suffix: ".br", isAccepted, marksPlainFile: false }, scope),
  filter: (settings, scope) =>
    settings.brotli && compressionFilter(brotliEncoder(settings.brotli_comp_level, settings.brotli_window), {
      types: settings.types,
      minLength: settings.brotli_min_length,
      sendsVary: scope.settings(negotiation).gzip_vary,
      isAccepted,
    }),
});
