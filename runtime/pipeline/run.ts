/** Drives an exchange through its steps. It stays synchronous until a handler returns a promise. */
import type { MaybePromise } from "../common/async.ts";
import { encodeUtf8 } from "../common/bytes.ts";
import { stackOf } from "../common/errors.ts";
import { Reply } from "../http/reply.ts";
import { CLIENT_LEFT, CLOSE_WITHOUT_ANSWER, HttpError } from "../http/status.ts";
import { answerStatus } from "./core/error_pages.ts";
import { absoluteRedirect } from "./core/redirects.ts";
import type { Exchange } from "./exchange.ts";
import { rejectionOfError } from "./meter.ts";
import type { Outcome } from "./module.ts";

const UNANSWERED = new Set([408, CLOSE_WITHOUT_ANSWER, CLIENT_LEFT]);
const ENDS_CONNECTION = new Set([400, 413, 414, 495, 496, 497, 500, 501]);
/** An error page can fail in its turn. After this many failures the connection is closed instead. */
const MAX_FAILURES = 3;

function troubleOf(): { failures: number } {
  return { failures: 0 };
}

export function run(exchange: Exchange): MaybePromise<Reply | null> {
  const { fault } = exchange.request;
  return proceed(exchange, fault && !exchange.parent ? statusOfError(exchange, fault) : undefined);
}

/** A handler that runs the steps after it by itself. Once it is over, they stop and their reply is dropped. */
interface Wrapper {
  readonly isOver: boolean;
}

/** Runs the remaining steps, error pages included, and gives their reply before the filters have changed it. */
export async function runInside(exchange: Exchange, first: Outcome, wrapper: Wrapper): Promise<Reply | null> {
  exchange.forgetFileStates();
  const reply = await proceed(exchange, first, wrapper);
  if (!reply || wrapper.isOver) return reply?.discard() ?? null;
  complete(exchange, reply);
  for (const filter of exchange.location.contentFilters) filter(reply, exchange);
  [exchange.errorStatus, exchange.redirectTarget, exchange.pendingHeaders] = [0, "", undefined];
  return reply;
}

function proceed(exchange: Exchange, first: Outcome, wrapper?: Wrapper): MaybePromise<Reply | null> {
  for (let outcome: MaybePromise<Outcome> = first;;) {
    try {
      if (outcome === undefined) outcome = exchange.steps[exchange.nextStep++](exchange);
      else if (outcome instanceof Reply) {
        const status = wrapper ? undefined : applyFilters(exchange, outcome);
        if (status === undefined) return outcome;
        outcome = status;
      } else if (typeof outcome !== "number") return resume(exchange, outcome, wrapper);
      else if (UNANSWERED.has(outcome)) {
        exchange.status = outcome;
        return null;
      } else {
        exchange.endsConnection ||= ENDS_CONNECTION.has(outcome);
        outcome = answerStatus(exchange, outcome);
      }
    } catch (error) {
      if (outcome instanceof Reply) outcome.discard();
      outcome = statusOfError(exchange, error);
    }
  }
}

async function resume(exchange: Exchange, pending: Promise<Outcome>, wrapper?: Wrapper): Promise<Reply | null> {
  let outcome: Outcome;
  try {
    outcome = await pending;
  } catch (error) {
    outcome = statusOfError(exchange, error);
  }
  if (wrapper?.isOver) return outcome instanceof Reply ? outcome : null;
  exchange.forgetFileStates();
  return proceed(exchange, outcome, wrapper);
}

function statusOfError(exchange: Exchange, error: unknown): number {
  if (++exchange.note(troubleOf).failures > MAX_FAILURES) return CLOSE_WITHOUT_ANSWER;
  if (!(error instanceof HttpError)) return exchange.fail(500, encodeUtf8(stackOf(error)));
  exchange.log(error.status === 413 || error.status === 500 ? "error" : "info", error.message);
  exchange.ignoresBody = true;
  exchange.rejection ??= rejectionOfError(exchange, error.status);
  return error.status;
}

/** Gives the reply what earlier steps have left for it. */
function complete(exchange: Exchange, reply: Reply): void {
  if (exchange.errorStatus !== 0) [reply.status, reply.reason] = [exchange.errorStatus, ""];
  if (exchange.redirectTarget) reply.headers.push(["Location", absoluteRedirect(exchange, exchange.redirectTarget)]);
  exchange.pendingHeaders?.forEach(([name, value]) => reply.adopt(name, value));
  reply.server ||= exchange.location.identity.serverHeader;
}

/** Returns a status if a filter wants another answer. */
function applyFilters(exchange: Exchange, reply: Reply): number | undefined {
  if (!exchange.ignoresBody) exchange.request.channel.skipArrivedBody();
  complete(exchange, reply);
  reply.closesConnection ||= exchange.endsConnection;
  exchange.reply = reply;
  exchange.status = reply.status;
  for (const filter of exchange.parent ? exchange.location.subrequestFilters : exchange.location.filters) {
    const status = filter(reply, exchange);
    if (status !== undefined) {
      reply.discard();
      return status;
    }
    exchange.status = reply.status;
  }
}
