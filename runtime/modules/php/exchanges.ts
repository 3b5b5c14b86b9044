/** Between an exchange and PHP, with no Request or Response in the way. */
import { joinBytes, NO_BYTES } from "../../common/bytes.ts";
import { Reply } from "../../http/reply.ts";
import { forbidsBody } from "../../http/status.ts";
import type { PhpAnswer } from "../../php/engine.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { bufferBody } from "../../pipeline/request_body.ts";

export async function bodyOf(exchange: Exchange): Promise<Uint8Array> {
  if (exchange.request.hasBody) await bufferBody(exchange);
  const next = exchange.body?.reader();
  const pieces: Uint8Array[] = [];
  for (let piece; (piece = next?.());) pieces.push(piece.slice());
  return joinBytes(pieces);
}

/** By lower-case name, with repeated ones joined. */
export function headersOf({ request }: Exchange): Map<string, string> {
  const headers = new Map<string, string>();
  for (const { key, value } of request.headers) {
    const earlier = headers.get(key);
    headers.set(key, earlier === undefined ? value : earlier + (key === "cookie" ? "; " : ", ") + value);
  }
  return headers;
}

export function replyOf({ status, headers, body }: PhpAnswer): Reply {
  const reply = new Reply(status, forbidsBody(status) || status === 205 ? NO_BYTES : body);
  for (const [name, value] of headers) reply.adopt(name, value);
  return reply;
}
