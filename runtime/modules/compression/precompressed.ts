import { oneOf } from "../../config/values.ts";
import { type Header, Reply } from "../../http/reply.ts";
import { probe } from "../../pipeline/files.ts";
import { ANY_BLOCK, type Handler, one } from "../../pipeline/module.ts";
import type { Scope } from "../../pipeline/scope.ts";
import { fileReply, staticFiles } from "../static/mod.ts";
import { type Acceptance, negotiation, promiseVary } from "./negotiation.ts";

/** `gzip_static` and its like. */
export const STATIC_SWITCH = { contexts: ANY_BLOCK, args: one(oneOf("off", "on", "always")), default: "off" } as const;

export interface Precompressed {
  coding: string;
  suffix: string;
  isAccepted: Acceptance;
  /** Whether a client that gets the plain file, although it has a compressed twin, is sent Vary too. */
  marksPlainFile: boolean;
}

/** Serves `name.gz` for `name`. Where there is none, the request goes on to the plain file. */
export function precompressedHandler(mode: "on" | "always", kind: Precompressed, scope: Scope): Handler {
  const sendsVary = mode === "on" && scope.settings(negotiation).gzip_vary;
  const sendsEtag = scope.settings(staticFiles).etag;
  const contentEncoding: Header = ["Content-Encoding", kind.coding];
  return (exchange) => {
    const { method, uri, location } = exchange;
    if ((method !== "GET" && method !== "HEAD") || uri.endsWith("/")) return;
    const isAccepted = mode === "always" || kind.isAccepted(exchange);
    if (!isAccepted && !(sendsVary && kind.marksPlainFile)) return;
    const path = location.root.fileOf(exchange) + kind.suffix;
    const file = probe(path, exchange);
    if (sendsVary && file) promiseVary(exchange);
    if (!isAccepted || file?.kind !== "file") return;
    const reply = fileReply(exchange, path, file, sendsEtag);
    if (!(reply instanceof Reply)) return;
    reply.allowsRanges = false;
    reply.headers.push(contentEncoding);
    return reply;
  };
}
