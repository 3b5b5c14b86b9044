import { LRUCache } from "lru-cache";
import { oneOf } from "../../config/values.ts";
import { rankCodings } from "../../http/accept.ts";
import { Reply } from "../../http/reply.ts";
import { typeMatcher } from "../../pipeline/core/mime_types.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { probe } from "../../pipeline/files.ts";
import { ANY_BLOCK, between, defineModule, type Filter, type Handler } from "../../pipeline/module.ts";
import type { Scope } from "../../pipeline/scope.ts";
import { fileReply, staticFiles } from "../static/mod.ts";
import { freshSidecar } from "../static/sidecar.ts";
import { brotli, brotliEncoder } from "./brotli.ts";
import { compress, type Encoder, isWorthCompressing } from "./compress.ts";
import { gzip, gzipEncoder } from "./gzip.ts";
import { addVary, promiseVary } from "./negotiation.ts";
import { zstd, zstdEncoder } from "./zstd.ts";

const SUFFIXES = { br: ".br", zstd: ".zst", gzip: ".gz" };
type Coding = keyof typeof SUFFIXES;

interface Offer {
  codings: Coding[];
  /** Those that the client takes, its favourite first. */
  rank(exchange: Exchange): readonly Coding[];
}

/** Clients send few distinct headers. */
const rankings = new LRUCache<string, Coding[]>({ max: 200 });

function readOffer(args: string[]): Offer | undefined {
  if (args.length === 1 && args[0] === "off") return undefined;
  const codings = [...new Set(args.map(oneOf("br", "zstd", "gzip")))];
  const prefix = `${codings} `;
  const rank = ({ request, parent }: Exchange): Coding[] => {
    const header = request.header("accept-encoding");
    if (!header || parent) return [];
    let ranked = rankings.get(prefix + header);
    if (!ranked) rankings.set(prefix + header, ranked = rankCodings(header, codings));
    return ranked;
  };
  return { codings, rank };
}

function encodersOf(scope: Scope): Record<Coding, Encoder> {
  const [forBrotli, forGzip] = [scope.settings(brotli), scope.settings(gzip)];
  return {
    br: brotliEncoder(forBrotli.brotli_comp_level, forBrotli.brotli_window),
    zstd: zstdEncoder(scope.settings(zstd).zstd_comp_level),
    gzip: gzipEncoder(forGzip.gzip_comp_level, forGzip.gzip_window, forGzip.gzip_hash),
  };
}

function bestCodingFilter({ rank }: Offer, scope: Scope): Filter {
  const { types, gzip_min_length: minLength } = scope.settings(gzip);
  const isCompressible = typeMatcher(types);
  let encoders: Record<Coding, Encoder> | undefined;
  return (reply, exchange) => {
    if (reply.status === 304) {
      // It has lost its type, but must vary as the full answer does.
      if (!exchange.servedFile || isCompressible(exchange.location.typeOf(exchange.uri))) addVary(reply, exchange);
      return;
    }
    if (!isWorthCompressing(reply, minLength, isCompressible)) return;
    if (reply.header("cache-control")?.includes("no-transform")) return;
    if (!/accept-encoding/i.test(reply.header("vary") ?? "")) addVary(reply, exchange);
    const [coding] = rank(exchange);
    if (!coding) return;
    compress(reply, (encoders ??= encodersOf(scope))[coding], exchange);
    reply.headers.push(["Content-Encoding", coding]);
  };
}

function sidecarHandler({ codings, rank }: Offer, sendsEtag: boolean): Handler {
  return (exchange) => {
    const { method, uri, location } = exchange;
    if ((method !== "GET" && method !== "HEAD") || uri.endsWith("/")) return;
    const path = location.root.fileOf(exchange);
    const original = probe(path, exchange);
    if (original?.kind !== "file") return;
    const ranked = rank(exchange);
    for (const coding of new Set([...ranked, ...codings])) {
      const sidecar = freshSidecar(path + SUFFIXES[coding], original, exchange);
      if (!sidecar) continue;
      promiseVary(exchange);
      if (!ranked.includes(coding)) return;
      const reply = fileReply(exchange, path + SUFFIXES[coding], sidecar, sendsEtag);
      if (!(reply instanceof Reply)) return;
      reply.etag &&= `${reply.etag.slice(0, -1)}-${coding}"`;
      reply.allowsRanges = false;
      reply.headers.push(["Content-Encoding", coding]);
      return reply;
    }
  };
}

/** Chooses among several codings by the client's q-values. nginx's modules each look only for their own. */
export const bestCoding = defineModule({
  name: "choice of coding",
  directives: {
    bext_compress: { contexts: ANY_BLOCK, args: between(1, 3, readOffer) },
    bext_precompressed: { contexts: ANY_BLOCK, args: between(1, 3, readOffer) },
  },
  content: ({ bext_precompressed: offer }, scope) => offer && sidecarHandler(offer, scope.settings(staticFiles).etag),
  filter: ({ bext_compress: offer }, scope) => offer && bestCodingFilter(offer, scope),
});
