/** The headers with which an upstream tags its answers and invalidates others. */
import { decodeUtf8, encodeUtf8 } from "../../common/bytes.ts";
import { messageOf } from "../../common/errors.ts";
import type { Header } from "../../http/reply.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { valuesOf, wordsOf } from "./entry.ts";
import { purgeSites, siteOf } from "./site.ts";

/** They pass neither from the upstream to the client nor from the client to the upstream. */
export const TAG_HEADERS: readonly string[] = ["cache-tag", "surrogate-key", "bext-invalidate"];

export const MAX_TAG_LENGTH = 1024;

export function tagsIn(headers: readonly Header[]): string[] {
  return wordsOf([...valuesOf(headers, "cache-tag"), ...valuesOf(headers, "surrogate-key")]).map(decodeUtf8);
}

/** Returns a promise only if there is something to invalidate. It never rejects. */
export function obeyInvalidation(headers: readonly Header[], exchange: Exchange): Promise<void> | undefined {
  const values = valuesOf(headers, "bext-invalidate");
  if (values.length === 0) return;
  const site = siteOf(exchange.location.scope);
  const tags = wordsOf(values).map(decodeUtf8);
  if (!site.hasCaches || tags.length === 0) return;
  return purgeSites([site], { tags }).catch((error) =>
    exchange.log("error", `an invalidation is in effect, but was not saved: ${encodeUtf8(messageOf(error))}`)
  );
}
