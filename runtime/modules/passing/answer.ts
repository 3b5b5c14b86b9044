/** Turns an upstream's answer into a reply, an error page or an internal redirect. */
import { keyOf } from "../../http/header_names.ts";
import { type Header, Reply } from "../../http/reply.ts";
import { splitSafeUri } from "../../http/uri.ts";
import { findErrorPage } from "../../pipeline/core/error_pages.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Outcome } from "../../pipeline/module.ts";
import type { UpstreamAnswer } from "../../upstream/call.ts";
import { TAG_HEADERS } from "../cache/tag_headers.ts";
import { attemptsOf } from "./attempts.ts";
import type { PassSettings } from "./directives.ts";
import type { Protocol } from "./pass.ts";

const ACCEL_HEADERS = ["expires", "redirect", "limit-rate", "buffering", "charset"].map((name) => `x-accel-${name}`);
/** What an X-Accel-Redirect hands on to the file that it names. */
const SURVIVES_REDIRECT = /^(content-type|set-cookie|content-disposition|accept-ranges|cache-control|expires)$/i;

export function discard({ body, upgrade }: UpstreamAnswer): void {
  if (!(body instanceof Uint8Array)) body.close();
  upgrade?.cancel();
}

function handOn(headers: readonly Header[], names: RegExp, exchange: Exchange): void {
  for (const [name, value] of headers) if (names.test(name)) exchange.addPendingHeader(name, value);
}

function followAccelRedirect(target: string, reply: Reply, exchange: Exchange): Outcome {
  if (reply.type) exchange.addPendingHeader("Content-Type", reply.type);
  handOn(reply.headers, SURVIVES_REDIRECT, exchange);
  if (target[0] === "@") return exchange.redirectToTarget(target);
  const safe = splitSafeUri(target);
  if (!safe) return exchange.fail(404, `unsafe URI "${target}" was detected`);
  if (exchange.method !== "HEAD") exchange.method = "GET";
  return exchange.redirectInternally(safe.uri, safe.args);
}

export function answerHandler(
  settings: PassSettings,
  { hiddenHeaders, editHeader }: Protocol,
): (answer: UpstreamAnswer, exchange: Exchange) => Outcome {
  const hidden = new Set([...ACCEL_HEADERS, ...TAG_HEADERS, ...hiddenHeaders]);
  for (const name of settings.hiddenHeaders ?? []) hidden.add(name.toLowerCase());
  for (const name of settings.passedHeaders ?? []) hidden.delete(name.toLowerCase());
  const ignored = new Set<string>(settings.ignoredHeaders?.flat());

  return (answer, exchange) => {
    const { status, reason, headers, contentLength } = answer.head;
    if (status >= 300 && settings.intercept_errors && findErrorPage(exchange, status)) {
      if (status === 401) handOn(headers, /^www-authenticate$/i, exchange);
      discard(answer);
      return status;
    }
    const { body } = answer;
    // Whatever becomes of the reply, the server's connection and its place in the group are given back.
    if (!(body instanceof Uint8Array)) exchange.onFinish(() => body.close());
    const reply = new Reply(status, body);
    reply.reason = reason;
    reply.length = contentLength;
    reply.allowsRanges = settings.force_ranges;
    reply.upgrade = answer.upgrade;
    reply.closesConnection = status === 101;
    let accelTarget: string | undefined;
    for (const [name, value] of headers) {
      const key = keyOf(name);
      if (!hidden.has(key)) {
        if (key === "date") reply.date = value;
        else reply.adopt(name, editHeader ? editHeader(key, value, exchange) : value, key);
      }
      if (key[0] !== "x" || ignored.has(key)) continue;
      if (key === "x-accel-redirect") accelTarget ??= value;
      else if (key === "x-accel-charset") exchange.wantedCharset = value;
      else if (key === "x-accel-limit-rate" && /^\d{1,15}$/.test(value)) exchange.limitRate = Number(value);
    }
    if (accelTarget !== undefined) {
      reply.discard();
      return followAccelRedirect(accelTarget, reply, exchange);
    }
    const attempt = exchange.note(attemptsOf).at(-1);
    if (attempt) attempt.isPassedOn = true;
    return reply;
  };
}
