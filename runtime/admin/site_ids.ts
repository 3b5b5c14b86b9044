import { createHash } from "node:crypto";

const SHORTEST = 4;

function sharedLength(a: string, b = ""): number {
  let length = 0;
  while (length < a.length && a[length] === b[length]) length++;
  return length;
}

/** Where sites have the same domains, or none, their addresses tell them apart, and at last their order. */
function keysOf(sites: readonly { domains: readonly string[]; listens: readonly string[] }[]): string[] {
  const byDomains = sites.map(({ domains }) => domains.toSorted().join(" "));
  const counts = Map.groupBy(byDomains, (key) => key);
  const taken = new Set<string>();
  return byDomains.map((domains, index) => {
    const isEnough = domains !== "" && counts.get(domains)?.length === 1;
    let key = isEnough ? domains : `${domains}\n${sites[index].listens.toSorted().join(" ")}`;
    while (taken.has(key)) key += "\n";
    taken.add(key);
    return key;
  });
}

/** For each site, the start of a hash of its domains: four hex digits, or as many as tell it from the others. */
export function idsOf(sites: Parameters<typeof keysOf>[0]): string[] {
  const hashes = keysOf(sites).map((key) => createHash("sha256").update(key).digest("hex"));
  const ids = new Map(
    hashes.toSorted().map((hash, at, sorted) => {
      const shared = Math.max(sharedLength(hash, sorted[at - 1]), sharedLength(hash, sorted[at + 1]));
      return [hash, hash.slice(0, Math.max(SHORTEST, shared + 1))];
    }),
  );
  return hashes.map((hash) => ids.get(hash) ?? hash);
}
