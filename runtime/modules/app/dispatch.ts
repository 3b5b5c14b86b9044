/** Gives a request to an app, and waits for its answer if it has to, for a limited time. */
import type { Hono } from "hono";
import type { MaybePromise } from "../../common/async.ts";
import { Deadline } from "../../common/deadline.ts";
import type { Reply } from "../../http/reply.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { realRequestOf, requestFor } from "./deferred_request.ts";
import { askApp } from "./reply.ts";
import { ClientRequest, envOf } from "./request.ts";

export function dispatch(hono: Hono, exchange: Exchange, url: string, timeoutMs: number): MaybePromise<Reply | number> {
  const request = requestFor(exchange, url);
  const answer = askApp(exchange, () => hono.fetch(request, envOf(exchange)));
  if (!(answer instanceof Promise)) return answer;
  const upload = request instanceof ClientRequest ? request : undefined;
  return new Promise((resolve, reject) => {
    let isLate = false;
    const deadline = new Deadline(() => {
      isLate = true;
      deadline.release();
      realRequestOf(request).abort();
      resolve(exchange.fail(504, `the app did not answer within ${timeoutMs} ms`));
    });
    deadline.arm(timeoutMs);
    // An upload has its own timeout, so the app's starts again with each piece.
    if (upload) upload.onProgress = () => deadline.arm(timeoutMs);
    answer.then((reply) => {
      deadline.release();
      if (isLate || upload?.bodyFailure) reply.discard();
      if (upload?.bodyFailure) reject(upload.bodyFailure);
      else resolve(reply);
    }, (error) => {
      deadline.release();
      reject(error);
    });
  });
}
