import { constants, createZstdCompress, zstdCompressSync, type ZstdOptions } from "node:zlib";
import { InvalidValue } from "../../config/tree.ts";
import { flag, size, text, within } from "../../config/values.ts";
import { ANY_BLOCK, ANY_BLOCK_OR_IF, defineModule, many, one } from "../../pipeline/module.ts";
import { compressionFilter, type Encoder, ratioOf } from "./compress.ts";
import { acceptsCoding, negotiation } from "./negotiation.ts";
import { precompressedHandler, STATIC_SWITCH } from "./precompressed.ts";
import { BUFFERS } from "./sizes.ts";

const MIN_WINDOW_BITS = 10;
/** Browsers refuse a window over 8 MB, which the high levels would choose. */
const MAX_WINDOW_BITS = 20;
const isAccepted = acceptsCoding("zstd");

export function zstdEncoder(level: number): Encoder {
  const optionsFor = (length: number): ZstdOptions => {
    const needed = length < 0 ? MAX_WINDOW_BITS : Math.max(MIN_WINDOW_BITS, Math.ceil(Math.log2(length)));
    const windowBits = Math.min(MAX_WINDOW_BITS, needed);
    return { params: { [constants.ZSTD_c_compressionLevel]: level, [constants.ZSTD_c_windowLog]: windowBits } };
  };
  return {
    name: "zstd",
    key: `zstd ${level}`,
    flushKind: constants.ZSTD_e_flush,
    encode: (bytes) => zstdCompressSync(bytes, optionsFor(bytes.length)),
    createEngine: (length) => createZstdCompress(optionsFor(length)),
  };
}

function refuseDictionary(): never {
  throw new InvalidValue('"zstd_dict_file" is not supported: no browser could read the answers; remove it');
}

/** The third-party zstd modules for nginx. */
export const zstd = defineModule({
  name: "zstd",
  directives: {
    zstd: { contexts: ANY_BLOCK_OR_IF, args: one(flag), default: "off" },
    zstd_static: STATIC_SWITCH,
    zstd_types: { contexts: ANY_BLOCK, args: many(text), collect: "types", default: "text/html" },
    zstd_comp_level: { contexts: ANY_BLOCK, args: one(within(1, 22)), default: "1" },
    zstd_min_length: { contexts: ANY_BLOCK, args: one(size), default: "20" },
    zstd_buffers: BUFFERS,
    zstd_dict_file: { contexts: ["http"], args: one(refuseDictionary), approximated: "It is refused." },
  },
  variables: { zstd_ratio: (exchange) => ratioOf(exchange, "zstd") },
  content: ({ zstd_static: mode }, scope) =>
    mode !== "off" &&
    precompressedHandler(mode, { coding: "zstd", suffix: ".zst", isAccepted, marksPlainFile: true }, scope),
  filter: (settings, scope) =>
    settings.zstd && compressionFilter(zstdEncoder(settings.zstd_comp_level), {
      types: settings.types,
      minLength: settings.zstd_min_length,
      sendsVary: scope.settings(negotiation).gzip_vary,
      isAccepted,
    }),
});
