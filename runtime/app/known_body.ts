/** Reading a Response's stream costs more than the rest of a request, so a body that is already whole is taken as it is. */
import type { Context } from "hono";
import { encodeOnSlab } from "../common/slab.ts";

/** What Deno keeps inside a Response. This is not documented: where it differs, the stream is read. */
interface InnerResponse {
  body?: { streamOrStatic?: { body?: unknown; consumed?: unknown } } | null;
}

const INNER = Object.getOwnPropertySymbols(new Response()).find(({ description }) => description === "response");
const knownBodies = new WeakMap<Response, Uint8Array>();

/** The Response holds a copy. This array is the one whose compressed form and head are kept. */
export function rememberBody(response: Response, body: Uint8Array): Response {
  knownBodies.set(response, body);
  return response;
}

/** Answers with the status and headers that the handler has set on `c`. */
export function respondWith(c: Context, text: string, type: string): Response {
  return c.body(text, undefined, { "Content-Type": type });
}

function unreadBodyOf(response: Response): unknown {
  // Asking for the headers makes Deno fill in the inner response.
  if (!INNER || !response.headers) return undefined;
  const held = (Reflect.get(response, INNER) as InnerResponse | undefined)?.body?.streamOrStatic;
  return held?.consumed === false ? held.body : undefined;
}

export function knownBodyOf(response: Response): Uint8Array | undefined {
  const body = knownBodies.get(response) ?? unreadBodyOf(response);
  return typeof body === "string" ? encodeOnSlab(body) : body instanceof Uint8Array ? body : undefined;
}
