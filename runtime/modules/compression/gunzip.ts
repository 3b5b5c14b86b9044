import { createGunzip } from "node:zlib";
import { flag } from "../../config/values.ts";
import type { BodyStream, Reply } from "../../http/reply.ts";
import { ANY_BLOCK, defineModule, one } from "../../pipeline/module.ts";
import { replaceBody, Source } from "../filtering/source.ts";
import { acceptsGzip, addVary, negotiation } from "./negotiation.ts";
import { BUFFERS } from "./sizes.ts";
import { ZlibBody } from "./zlib_body.ts";

/** Deflate expands at most 1,032-fold, so this keeps what waits for the client to about 2 MB. */
const INPUT_PIECE = 2048;

export function gunzippedBody(reply: Pick<Reply, "body" | "length">): BodyStream {
  return new ZlibBody(new Source(reply, INPUT_PIECE), createGunzip);
}

/** Decompresses gzip for clients that do not take it. */
export const gunzip = defineModule({
  name: "gunzip",
  directives: {
    gunzip: { contexts: ANY_BLOCK, args: one(flag), default: "off" },
    gunzip_buffers: BUFFERS,
  },
  filtersSubrequests: true,
  filter: ({ gunzip }, scope) => {
    if (!gunzip) return;
    const settings = scope.settings(negotiation);
    const isAccepted = acceptsGzip(settings);
    return (reply, exchange) => {
      if (reply.header("content-encoding")?.toLowerCase() !== "gzip") return;
      if (settings.gzip_vary) addVary(reply, exchange);
      if (isAccepted(exchange, reply)) return;
      reply.removeHeader("content-encoding");
      replaceBody(reply, gunzippedBody(reply));
    };
  },
});
