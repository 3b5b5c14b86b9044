import { constants, createGzip, gzipSync } from "node:zlib";
import { flag, size, text, within } from "../../config/values.ts";
import { ANY_BLOCK, ANY_BLOCK_OR_IF, defineModule, many, one } from "../../pipeline/module.ts";
import { compressionFilter, type Encoder, ratioOf } from "./compress.ts";
import { acceptsGzip, negotiation } from "./negotiation.ts";
import { precompressedHandler, STATIC_SWITCH } from "./precompressed.ts";
import { BUFFERS, sizeInBits } from "./sizes.ts";

/** zlib's memory level 1 stands for a hash table of 2^9 bytes. */
const HASH_BITS_AT_LEVEL_0 = 8;
const FLUSHING = "Output is sent whenever the source has to wait.";

export function gzipEncoder(level: number, windowBits: number, hashBits: number): Encoder {
  const options = { level, windowBits, memLevel: hashBits - HASH_BITS_AT_LEVEL_0 };
  return {
    name: "gzip",
    key: `gzip ${level} ${windowBits} ${hashBits}`,
    flushKind: constants.Z_SYNC_FLUSH,
    encode: (bytes) => gzipSync(bytes, options),
    createEngine: () => createGzip(options),
  };
}

export const gzip = defineModule({
  name: "gzip",
  directives: {
    gzip: { contexts: ANY_BLOCK_OR_IF, args: one(flag), default: "off" },
    gzip_static: STATIC_SWITCH,
    gzip_types: { contexts: ANY_BLOCK, args: many(text), collect: "types", default: "text/html" },
    gzip_comp_level: { contexts: ANY_BLOCK, args: one(within(1, 9)), default: "1" },
    gzip_min_length: { contexts: ANY_BLOCK, args: one(size), default: "20" },
    gzip_window: { contexts: ANY_BLOCK, args: one(sizeInBits("512", "32k")), default: "32k" },
    gzip_hash: { contexts: ANY_BLOCK, args: one(sizeInBits("512", "128k")), default: "64k" },
    gzip_buffers: BUFFERS,
    gzip_no_buffer: { contexts: ANY_BLOCK, args: one(flag), noEffect: FLUSHING },
    postpone_gzipping: { contexts: ANY_BLOCK, args: one(size), noEffect: FLUSHING },
  },
  variables: { gzip_ratio: (exchange) => ratioOf(exchange, "gzip") },
  content: ({ gzip_static: mode }, scope) => {
    if (mode === "off") return;
    const isAccepted = acceptsGzip(scope.settings(negotiation));
    return precompressedHandler(mode, { coding: "gzip", suffix: ".gz", isAccepted, marksPlainFile: true }, scope);
  },
  filter: (settings, scope) =>
    settings.gzip &&
    compressionFilter(gzipEncoder(settings.gzip_comp_level, settings.gzip_window, settings.gzip_hash), {
      types: settings.types,
      minLength: settings.gzip_min_length,
      sendsVary: scope.settings(negotiation).gzip_vary,
      isAccepted: acceptsGzip(scope.settings(negotiation)),
    }),
});
