/** What the cache did for a request, as the `$upstream_cache_*` variables show it. */
import type { Header } from "../../http/reply.ts";
import type { Getter } from "../../pipeline/module.ts";

export type CacheStatus = "MISS" | "BYPASS" | "EXPIRED" | "STALE" | "UPDATING" | "REVALIDATED" | "HIT";

export class CacheUse {
  status: CacheStatus | undefined;
  /** Of the stored answer, if that is the one being sent. */
  headers: readonly Header[] | undefined;
  /** Of the expired answer that is being revalidated. */
  lastModified: string | undefined;
  etag: string | undefined;

  /** After an internal redirect, the variables are about the new location. */
  reset(): void {
    this.status =
      this.headers =
      this.lastModified =
      this.etag =
        undefined;
  }
}

export function cacheUseOf(): CacheUse {
  return new CacheUse();
}

export const CACHE_VARIABLES: Record<string, Getter> = {
  upstream_cache_status: (exchange) => exchange.note(cacheUseOf).status,
  upstream_cache_last_modified: (exchange) => exchange.note(cacheUseOf).lastModified,
  upstream_cache_etag: (exchange) => exchange.note(cacheUseOf).etag,
};
