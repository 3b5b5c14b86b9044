/** Serves a page through the cache. */
import { crc32 } from "node:zlib";
import type { Context } from "hono";
import type { StatusCode } from "hono/utils/http-status";
import { ignore } from "../common/async.ts";
import type { Page } from "../cache/page.ts";
import { type CacheStatus, isFresh, type PageCache, type Personal, type Rendered } from "../cache/page_cache.ts";
import { tagsOfPage } from "../cache/tags.ts";
import { forbidsBody } from "../http/status.ts";
import { anonymousContext } from "./anonymous.ts";
import type { ErrorAnswers } from "./error_answers.ts";
import { rememberBody } from "./known_body.ts";
import type { PageModule } from "./page_module.ts";
import { WebBody, wholeBody } from "./response_body.ts";

const MAX_PAGE_BYTES = 8 * 1024 * 1024;

function isPersonal(headers: Headers): boolean {
  // The key holds no request headers, so an answer that varies by one cannot be shared. bext does the compressing.
  const varies = (headers.get("vary") ?? "").split(",").some((name) => !/^\s*(accept-encoding)?\s*$/i.test(name));
  return varies || headers.has("set-cookie") || headers.has("content-encoding") ||
    /\b(private|no-store)\b/i.test(headers.get("cache-control") ?? "") ||
    /^text\/event-stream/i.test(headers.get("content-type") ?? "");
}

function personal(response: Response): Personal<Response> {
  return { status: response.status, personal: response, discard: () => void response.body?.cancel().catch(ignore) };
}

async function toPage(response: Response): Promise<Page | Personal<Response>> {
  if (isPersonal(response.headers)) return personal(response);
  const bytes = await wholeBody(response, MAX_PAGE_BYTES);
  if (bytes instanceof WebBody) return personal(new Response(bytes.toStream(), response));
  // A copy of its own, since a small Buffer keeps a whole slab alive.
  const page: Page = { status: response.status, headers: [...response.headers], body: new Uint8Array(bytes) };
  if (page.status === 200 && !response.headers.has("etag")) {
    page.headers.push(["etag", `"${crc32(bytes).toString(16)}-${bytes.length.toString(16)}"`]);
  }
  return page;
}

/** A render that never ends would hold its page's lock for ever. */
function within<T>(ms: number, work: Promise<T>): Promise<T> {
  const { promise, reject } = Promise.withResolvers<never>();
  const timer = setTimeout(() => reject(new Error(`the render took more than ${ms} ms`)), ms);
  return Promise.race([work, promise]).finally(() => clearTimeout(timer));
}

/** Going through `c` adds the headers that middleware has set. */
export function withCacheStatus(c: Context, answer: Page | Response, cacheStatus: CacheStatus): Response {
  const { status, body } = answer;
  const headers = new Headers(answer.headers as HeadersInit);
  headers.set("X-Bext-Cache", cacheStatus);
  const response = c.newResponse(forbidsBody(status) || status === 205 ? null : body, {
    status: status as StatusCode,
    headers,
  });
  return body instanceof Uint8Array ? rememberBody(response, body) : response;
}

export async function serveCached(
  c: Context,
  page: PageModule,
  cache: PageCache<Response>,
  errors: ErrorAnswers,
  timeoutMs: number,
): Promise<Response> {
  const key = c.req.url;
  const stored = cache.store.peek(key);
  if (stored && isFresh(stored)) return withCacheStatus(c, stored, "HIT");
  const anonymous = anonymousContext(c, errors.notFound);
  const answerError = (error: unknown): Promise<Response> =>
    errors.onError(error instanceof Error ? error : new Error(String(error)), anonymous);
  const render = async (): Promise<Rendered | Personal<Response>> => {
    const response = await page.render(anonymous, true).catch(answerError);
    const policy = response.status === 200 ? page.policyOf?.(response) : undefined;
    if (policy?.lifetimeMs === 0) return personal(response);
    return { ...await toPage(response), policy: policy && { ...policy, tags: tagsOfPage(policy.tags, key) } };
  };
  const { answer, cacheStatus } = await cache.serve(key, {
    tags: tagsOfPage(await page.tagsOf(anonymous), key),
    lifetimeMs: page.lifetimeMs,
    render: () => within(timeoutMs, render()),
  });
  return withCacheStatus(c, "personal" in answer ? answer.personal : answer, cacheStatus);
}
