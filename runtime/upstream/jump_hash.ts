import { hash32 } from "../common/hash.ts";
import type { Member } from "./member.ts";

const MULTIPLIER = 2862933555777941757n;

/** Lamping and Veach's jump consistent hash: one more bucket takes its share of the keys, and moves no others. */
export function jump(key: bigint, buckets: number): number {
  let bucket = 0;
  for (let next = 0; next < buckets;) {
    bucket = next;
    key = BigInt.asUintN(64, key * MULTIPLIER + 1n);
    next = Math.floor((bucket + 1) * (2 ** 31 / (Number(key >> 33n) + 1)));
  }
  return bucket;
}

/** Each member draws a lot for the key, by weight. So a key stays with its stand-in, whoever else comes or goes. */
function standIn(usable: readonly Member[], hash: number): Member {
  const lots = usable.map(({ options }) => Math.log((hash32(options.label, hash) + 1) / 2 ** 32) / options.weight);
  return usable[lots.indexOf(Math.max(...lots))];
}

export function jumpBalancer(
  primaries: readonly Member[],
): (usable: readonly Member[], key: string) => Member | undefined {
  const buckets = Math.max(...primaries.map(({ entry, options }) => entry.bucket + options.weight));
  return (usable, key) => {
    if (key === "") return;
    const hash = hash32(key);
    const bucket = jump(BigInt(hash), buckets);
    const isOwner = ({ entry, options }: Member): boolean =>
      !options.isBackup && bucket >= entry.bucket && bucket < entry.bucket + options.weight;
    return usable.find(isOwner) ?? standIn(usable, hash);
  };
}
