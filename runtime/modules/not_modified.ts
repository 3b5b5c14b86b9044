import { oneOf } from "../config/values.ts";
import { parseHttpDate } from "../http/date.ts";
import type { Reply } from "../http/reply.ts";
import type { IncomingRequest } from "../http/request.ts";
import { ANY_BLOCK, defineModule, one } from "../pipeline/module.ts";

export function listsEtag(list: string, etag: string, allowsWeak: boolean): boolean {
  const bare = (tag: string): string => allowsWeak ? tag.replace(/^W\//, "") : tag;
  return list === "*" || (etag !== "" && list.split(",").some((tag) => bare(tag.trim()) === bare(etag)));
}

function failsPrecondition(request: IncomingRequest, reply: Reply): boolean {
  const since = request.header("if-unmodified-since");
  const match = request.header("if-match");
  return (since !== undefined && !(parseHttpDate(since) >= parseHttpDate(reply.lastModified))) ||
    (match !== undefined && !listsEtag(match, reply.etag, false));
}

/** As in nginx 1.22, a request with both validators must match on both. */
function isUnchanged(request: IncomingRequest, reply: Reply, comparison: "off" | "exact" | "before"): boolean {
  const since = request.header("if-modified-since");
  const noneMatch = request.header("if-none-match");
  if (noneMatch !== undefined && !listsEtag(noneMatch, reply.etag, true)) return false;
  if (since === undefined) return noneMatch !== undefined;
  const lead = parseHttpDate(since) - parseHttpDate(reply.lastModified);
  return comparison === "exact" ? lead === 0 : comparison === "before" && lead >= 0;
}

/** Answers conditional requests with 304 or 412. */
export const notModified = defineModule({
  name: "conditional requests",
  directives: {
    if_modified_since: { contexts: ANY_BLOCK, args: one(oneOf("off", "exact", "before")), default: "exact" },
  },
  filter: ({ if_modified_since }) => (reply, { request }) => {
    if (!request.isConditional || reply.status !== 200 || !reply.isConditional) return;
    if (failsPrecondition(request, reply)) return 412;
    if (!isUnchanged(request, reply, if_modified_since)) return;
    reply.status = 304;
    reply.reason = reply.type = "";
    reply.length = -1;
    reply.removeHeader("content-encoding");
    reply.dropBody();
  },
});
