import { Reply } from "../../http/reply.ts";
import { percentDecode } from "../../http/uri.ts";
import { findErrorPage } from "../../pipeline/core/error_pages.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Outcome } from "../../pipeline/module.ts";
import type { FastCgiAnswer } from "../../upstream/fastcgi/client.ts";
import type { FastCgiSettings } from "./directives.ts";

const HIDDEN = ["status", ...["expires", "redirect", "limit-rate", "buffering", "charset"].map((s) => `x-accel-${s}`)];
/** What an X-Accel-Redirect hands on to the file that it names. */
const SURVIVES_REDIRECT = /^(content-type|set-cookie|content-disposition|accept-ranges|cache-control|expires)$/i;

function followAccelRedirect(target: string, reply: Reply, exchange: Exchange): Outcome {
  if (reply.type) exchange.addPendingHeader("Content-Type", reply.type);
  for (const [name, value] of reply.headers) if (SURVIVES_REDIRECT.test(name)) exchange.addPendingHeader(name, value);
  if (target[0] === "@") return exchange.redirectToTarget(target);
  const [, path, args = ""] = /^([^?]*)(?:\?(.*))?$/s.exec(target) ?? [];
  const uri = percentDecode(path);
  if (/^$|\0|(^|\/)\.\.(\/|$)/.test(uri)) return exchange.fail(404, `unsafe URI "${target}" was detected`);
  if (exchange.method !== "HEAD") exchange.method = "GET";
  return exchange.redirectInternally(uri, args);
}

/** Compiles the turning of an upstream's answer into a reply, an error page or an internal redirect. */
export function answerHandler(settings: FastCgiSettings): (answer: FastCgiAnswer, exchange: Exchange) => Outcome {
  const hidden = new Set([...HIDDEN, ...settings.hiddenHeaders ?? []].map((name) => name.toLowerCase()));
  for (const name of settings.passedHeaders ?? []) hidden.delete(name.toLowerCase());
  const followsRedirects = !settings.ignoredHeaders?.flat().includes("x-accel-redirect");

  return ({ status, reason, headers, body, contentLength }, exchange) => {
    const reply = new Reply(status, body);
    reply.reason = reason;
    reply.length = contentLength;
    reply.allowsRanges = settings.fastcgi_force_ranges;
    let accelTarget: string | undefined;
    for (const [name, value] of headers) {
      const key = name.toLowerCase();
      if (key === "x-accel-redirect" && followsRedirects) accelTarget ??= value;
      if (!hidden.has(key)) reply.adopt(name, value);
    }
    if (status >= 300 && settings.fastcgi_intercept_errors && findErrorPage(exchange, status)) {
      const challenge = status === 401 && reply.header("www-authenticate");
      if (challenge) exchange.addPendingHeader("WWW-Authenticate", challenge);
      reply.dropBody();
      return status;
    }
    if (accelTarget === undefined) return reply;
    reply.dropBody();
    return followAccelRedirect(accelTarget, reply, exchange);
  };
}
