import { flag } from "../../config/values.ts";
import { Reply } from "../../http/reply.ts";
import { refuseFile } from "../../pipeline/core/paths.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { examine, type FileState } from "../../pipeline/files.ts";
import { ANY_BLOCK, defineModule, one, type Outcome } from "../../pipeline/module.ts";
import { openContent } from "./content.ts";
import { enterFolder } from "./trailing_slash.ts";

function serveFile(exchange: Exchange, sendsEtag: boolean): Outcome {
  const { uri, method, location } = exchange;
  if (method !== "GET" && method !== "HEAD" && method !== "POST") return 405;
  if (uri.endsWith("/")) return;
  const path = location.root.fileOf(exchange);
  const file = examine(path, exchange);
  if ("cause" in file) return refuseFile(exchange, path, file);
  if (file.kind === "directory") return enterFolder(exchange);
  if (file.kind !== "file") return exchange.fail(404, `"${path}" is not a regular file`);
  return method === "POST" ? 405 : fileReply(exchange, path, file, sendsEtag);
}

/** Answers with a regular file. Its type follows from the URI. */
export function fileReply(exchange: Exchange, path: string, file: FileState, sendsEtag: boolean): Reply | number {
  const { uri, location, errorStatus } = exchange;
  const content = openContent(path, file);
  if ("cause" in content) return refuseFile(exchange, path, content);
  const reply = new Reply(200, content.body, content.state.size);
  exchange.servedFile = path;
  reply.type = location.typeOf(uri);
  if (errorStatus === 0 || errorStatus === 200) reply.lastModified = content.lastModified;
  if (sendsEtag) reply.etag = content.etag;
  reply.isConditional = reply.allowsRanges = reply.isBodyReused = true;
  return reply;
}

export const staticFiles = defineModule({
  name: "static files",
  directives: { etag: { contexts: ANY_BLOCK, args: one(flag), default: "on" } },
  content: ({ etag }) => (exchange) => serveFile(exchange, etag),
});
