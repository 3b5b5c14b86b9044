/**
 * Serves a PHP API route of an app that has no middleware. Hono would have nothing to add, and building its Request
 * and Response costs more than running the route.
 */
import type { PhpRoutes } from "../../app/php_routes.ts";
import { encodeUtf8, fromByteString, NO_BYTES } from "../../common/bytes.ts";
import { stackOf } from "../../common/errors.ts";
import { Reply } from "../../http/reply.ts";
import { forbidsBody } from "../../http/status.ts";
import { FAILURE_TITLES, HTML_TYPE, PhpFailure, type PhpTask } from "../../php/engine.ts";
import { serverVariables } from "../../php/server_variables.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { SCHEDULE_HEADER } from "../../services/schedules/types.ts";
import { bodyOf, headersOf, replyOf } from "./exchanges.ts";

export const DIRECT_METHODS: ReadonlySet<string> = new Set(["GET", "POST", "PUT", "PATCH", "DELETE"]);

const SCHEDULE_KEY = SCHEDULE_HEADER.toLowerCase();

function failureReply(error: unknown): Reply {
  const status = error instanceof PhpFailure ? error.status : 500;
  const reply = new Reply(status, fromByteString(JSON.stringify({ error: FAILURE_TITLES[status] })));
  reply.type = "application/json";
  if (status === 503) reply.headers.push(["Retry-After", "1"]);
  return reply;
}

export async function serveDirectly(php: PhpRoutes, task: PhpTask, exchange: Exchange, url: string): Promise<Reply> {
  const { method, clientAddress: hostname, clientPort: port } = exchange;
  const body = exchange.request.hasBody && method !== "GET" ? await bodyOf(exchange) : NO_BYTES;
  const headers = headersOf(exchange);
  headers.delete(SCHEDULE_KEY);
  const server = serverVariables({ method, url, headers, bodySize: body.length, client: { hostname, port } });
  try {
    const answer = await php.call({ task, server, body });
    const reply = replyOf(answer);
    if (!forbidsBody(reply.status)) reply.type ||= answer.report.type ?? HTML_TYPE;
    return reply;
  } catch (error) {
    exchange.log("error", encodeUtf8(error instanceof PhpFailure ? error.message : stackOf(error)));
    return failureReply(error);
  }
}
