/** One request's dealings with one key of a zone: finding its entry, and storing a new one. */
import { EVERYTHING, slotsOf } from "../../cache/invalidations.ts";
import type { StoredPage } from "../../cache/page.ts";
import { addressOf, tagsOfPage, urlTagOf } from "../../cache/tags.ts";
import { decodeUtf8 } from "../../common/bytes.ts";
import { escapePath, percentEncode } from "../../http/uri.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { type Entry, keyTagOf, variantOf } from "./entry.ts";
import type { CachePolicy } from "./policy.ts";
import type { Site } from "./site.ts";
import type { Zone } from "./zone.ts";

/** An entry without what the request and the zone add to it. */
export type Content = Omit<Entry, "slots" | "renderedAt" | "address" | "variant" | "usedAt">;

/** What a visit needs to know of its block. */
export interface Rules {
  policy: CachePolicy;
  site: Site;
  /** Whether an answer to HEAD may answer a GET, which is what `proxy_cache_convert_head off` asks for. */
  trustsKeyWithHead: boolean;
}

export class Visit {
  /** The key, with the request's variant if the first entry is for another. */
  entryKey: string;
  /** Purging `key` removes the entries of all that plugins make of it. */
  readonly #ownKey: string;

  constructor(readonly rules: Rules, readonly exchange: Exchange, readonly zone: Zone, readonly key: string) {
    this.entryKey = this.#ownKey = key + exchange.request.cacheVariant;
  }

  /** It may have expired, but has not been invalidated. */
  find(): Entry | undefined {
    const { exchange, rules, zone: { store } } = this;
    const key = this.#ownKey;
    let entry = store.find(this.entryKey = key);
    if (entry && entry.vary.length > 0) {
      const variant = variantOf(entry.vary, exchange.request);
      if (variant !== entry.variant) {
        // The other variants are found through this one, so it must stay.
        this.zone.noteUse(key, entry, Date.now());
        entry = store.find(this.entryKey = key + variant);
      }
    }
    if (!entry || (entry.kind === "head" && exchange.method !== "HEAD" && !rules.trustsKeyWithHead)) return undefined;
    const { site, host } = entry.address;
    return (site === rules.site.name && host === exchange.request.host) || this.isValid(entry) ? entry : undefined;
  }

  /** Another site or host may have stored it, and this one's invalidations count all the same. */
  isValid(entry: Entry): boolean {
    const { store } = this.zone;
    if (store.invalidations.clock <= entry.renderedAt) return true;
    return store.isValid(entry) && store.isValid({ ...this.#labels(entry.tags), renderedAt: entry.renderedAt });
  }

  /** Gives the function that stores an entry. Call it before asking the upstream, so that later invalidations count. */
  begin(): (content: Content) => void {
    const { zone, exchange: { request } } = this;
    const key = this.#ownKey;
    const renderedAt = zone.store.invalidations.clock;
    const query = this.rules.policy.queryOf(this.exchange);
    const url = this.#url(query);
    return (content) => {
      const variant = variantOf(content.vary, request);
      const first = variant ? zone.store.find(key) : undefined;
      const isSecond = first && first.variant !== variant && first.vary.join() === content.vary.join();
      const entry = { ...content, ...this.#labels(content.tags, url), renderedAt, variant, usedAt: 0 };
      zone.put(isSecond ? key + variant : key, entry);
    };
  }

  /** The host is left out, since a client can send one that no URL could hold. */
  #url(query: string): string {
    const { parent, uri, request } = this.exchange;
    const path = escapePath(parent ? uri : request.path).replace(/^\/?/, "/");
    return query ? `${path}?${percentEncode(query, /[\x00-\x20#\x7f-\xff]/g)}` : path;
  }

  #labels(
    tags: readonly string[],
    url = this.#url(this.rules.policy.queryOf(this.exchange)),
  ): Pick<StoredPage, "slots" | "address"> {
    const { site } = this.rules;
    const address = { ...addressOf(site.name, url), host: decodeUtf8(this.exchange.request.host) };
    const ofSite = site.scoped([EVERYTHING, urlTagOf(address), ...tagsOfPage(tags, url)]);
    return { slots: slotsOf([EVERYTHING, keyTagOf(this.key), ...ofSite]), address };
  }
}
