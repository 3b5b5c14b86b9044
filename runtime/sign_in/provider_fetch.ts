/** Requests to an identity provider: over HTTPS, and bounded in time, size and number. */
import { joinBytes } from "../common/bytes.ts";
import { messageOf } from "../common/errors.ts";
import { invalid } from "../config/values.ts";

const MAX_ANSWER_BYTES = 512 * 1024;
const MAX_AT_ONCE = 64;

export type ProviderFetch = (url: string, init?: RequestInit) => Promise<Response>;

export interface Connection {
  timeoutMs: number;
  /** Further authorities to trust, in PEM. */
  trusted?: string;
}

/** Takes a URL's `hostname`. */
export function isLoopback(hostname: string): boolean {
  return /^(?:localhost|127(?:\.\d+){3}|\[::1\])$/.test(hostname);
}

/** Throws InvalidValue. */
export function providerUrl(text: string): URL {
  const url = URL.parse(text);
  const isSafe = url?.protocol === "https:" || (url?.protocol === "http:" && isLoopback(url.hostname));
  if (url && isSafe && !url.username && !url.password) return url;
  return invalid(text, "an https:// address without a password, or an http:// address on loopback");
}

/** With the errors behind it, since `fetch` and the libraries put the telling part there. */
export function causeOf(error: unknown): string {
  const inner = error instanceof Error && error.cause instanceof Error ? `: ${causeOf(error.cause)}` : "";
  return messageOf(error) + inner;
}

async function bounded(response: Response): Promise<Response> {
  if (!response.body) return response;
  const pieces: Uint8Array[] = [];
  let size = 0;
  for await (const piece of response.body) {
    if ((size += piece.length) > MAX_ANSWER_BYTES) throw new Error("the answer is larger than 512 KB");
    pieces.push(piece);
  }
  return new Response(size > 0 ? joinBytes(pieces) : null, response);
}

/** It follows no redirect. */
export function providerFetch({ timeoutMs, trusted }: Connection): ProviderFetch {
  let client: Deno.HttpClient | undefined;
  let running = 0;
  return async (url, init) => {
    if (running >= MAX_AT_ONCE) throw new Error("too many requests are waiting for the provider");
    running++;
    try {
      if (trusted) client ??= Deno.createHttpClient({ caCerts: [trusted] });
      const signal = AbortSignal.timeout(timeoutMs);
      return await bounded(await fetch(providerUrl(url), { ...init, client, signal, redirect: "manual" }));
    } finally {
      running--;
    }
  };
}
