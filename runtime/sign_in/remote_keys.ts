import { Fetched, type Pacing } from "./fetched.ts";
import { type Algorithm, publishedKeys } from "./keys.ts";
import type { ProviderFetch } from "./provider_fetch.ts";
import type { KeySource } from "./verify.ts";

/** The keys at a JWKS address. A token that none of them fits has them fetched again, since they may have rotated. */
export function remoteKeys(
  url: string,
  algorithms: readonly Algorithm[],
  fetch: ProviderFetch,
  pacing: Pacing,
): KeySource {
  const keys = new Fetched(async () => {
    const response = await fetch(url, { headers: { accept: "application/jwk-set+json, application/json" } });
    if (response.status !== 200) throw new Error(`it answered ${response.status}`);
    return publishedKeys(await response.text(), algorithms);
  }, pacing);
  return async (fits) => {
    const known = (await keys.get()).filter(fits);
    return known.length > 0 ? known : (await keys.renew()).filter(fits);
  };
}
