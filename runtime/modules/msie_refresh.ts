import { fromByteString } from "../common/bytes.ts";
import { flag } from "../config/values.ts";
import type { Reply } from "../http/reply.ts";
import { percentEncode } from "../http/uri.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import { ANY_BLOCK, defineModule, one } from "../pipeline/module.ts";

function refreshInstead(reply: Reply, { redirectTarget, request }: Exchange): void {
  if ((reply.status !== 301 && reply.status !== 302) || !redirectTarget) return;
  if (!/MSIE (?!.*Opera)/.test(request.header("user-agent") ?? "")) return;
  const url = percentEncode(redirectTarget, /[\x00-\x20"'<>\\^`{|}\x7f-\xff]/g);
  const page = `<html><head><meta http-equiv="Refresh" content="0; URL=${url}"></head><body></body></html>\r\n`;
  reply.dropBody();
  reply.body = fromByteString(page);
  reply.length = page.length;
  reply.status = 200;
  reply.type = "text/html";
  reply.isBodyReused = reply.isConditional = reply.allowsRanges = false;
  reply.etag = reply.lastModified = "";
  reply.removeHeader("location");
}

/** Sends Internet Explorer a page that refreshes to the target, in place of the server's own 301 or 302. */
export const msieRefresh = defineModule({
  name: "MSIE refresh",
  directives: { msie_refresh: { contexts: ANY_BLOCK, args: one(flag), default: "off" } },
  filter: ({ msie_refresh }) => msie_refresh && refreshInstead,
});
