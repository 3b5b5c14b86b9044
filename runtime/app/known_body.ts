/** Reading a Response's stream costs more than the rest of a request, so bodies that bext made are kept at hand. */
import { Buffer } from "node:buffer";
import type { Context } from "hono";

const knownBodies = new WeakMap<Response, string | Uint8Array>();

export function rememberBody(response: Response, body: string | Uint8Array): Response {
  knownBodies.set(response, body);
  return response;
}

/** Answers with the status and headers that the handler has set on `c`. */
export function respondWith(c: Context, text: string, type: string): Response {
  return rememberBody(c.body(text, undefined, { "Content-Type": type }), text);
}

export function knownBodyOf(response: Response): Uint8Array | undefined {
  const body = knownBodies.get(response);
  return typeof body === "string" ? Buffer.from(body) : body;
}
