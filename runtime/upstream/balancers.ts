/** The ways to choose a member. For the same key, nginx's hashes choose the server that it does. */
import { crc32 } from "node:zlib";
import ipaddr from "ipaddr.js";
import { fromByteString } from "../common/bytes.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import { jumpBalancer } from "./jump_hash.ts";
import type { Member } from "./member.ts";

/** Gets at least one member. Undefined leaves the choice to round robin. */
export type Balancer = (usable: readonly Member[], key: string) => Member | undefined;

export interface Method {
  /** Gets all members but the backups, usable or not. */
  create(primaries: readonly Member[]): Balancer;
}

export interface Balancing {
  method: Method;
  /** What a hash is taken of, as a byte string. */
  keyOf?(exchange: Exchange): string;
}

/** How many unusable members a hash passes over before it gives up. */
const MAX_SKIPS = 20;
const RING_POINTS_PER_WEIGHT = 160;
/** Where discovered members weigh more than this together, each gets fewer points. */
export const MAX_RING_WEIGHT = 10_000;

/** Smooth: weights of 5, 1 and 1 give a a b a c a a. */
export function roundRobin(usable: readonly Member[]): Member {
  let best = usable[0];
  let bestCredit = -Infinity;
  let total = 0;
  for (const member of usable) {
    const weight = member.takeRoundWeight();
    const credit = member.add("credit", weight);
    total += weight;
    if (credit <= bestCredit) continue;
    best = member;
    bestCredit = credit;
  }
  best.add("credit", -total);
  return best;
}

function totalWeight(members: readonly Member[]): number {
  return members.reduce((total, member) => total + member.options.weight, 0);
}

/** Lays the members side by side, each as wide as its weight, and finds the one at `position`. */
function memberAt(members: readonly Member[], position: number): Member {
  return members.find((member) => (position -= member.options.weight) < 0) ?? members[0];
}

function load(member: Member): number {
  return member.connections / member.options.weight;
}

function atRandom(members: readonly Member[]): Member {
  return memberAt(members, Math.floor(Math.random() * totalWeight(members)));
}

function checksum(text: string, start = 0): number {
  return crc32(fromByteString(text), start);
}

/** `rehash` gives the next number in a key's sequence. The first that falls on a usable member decides. */
function byHash(seed: number, rehash: (hash: number, key: string, round: number) => number): Method {
  return {
    create(primaries): Balancer {
      const total = totalWeight(primaries);
      return (usable, key) => {
        for (let round = 0, hash = seed; key !== "" && round <= MAX_SKIPS; round++) {
          hash = rehash(hash, key, round);
          const member = memberAt(primaries, hash % total);
          if (usable.includes(member)) return member;
        }
      };
    },
  };
}

/** The points that Cache::Memcached::Fast gives a server, each a checksum of its address and the point before. */
function ringPoints({ options: { label, weight } }: Member, scale: number): { hash: number; label: string }[] {
  const [, host, port = ""] = /^unix:(.*)$/is.exec(label) ?? /^(.*?)(?::(\d*))?$/s.exec(label) ?? [];
  const start = checksum(`${host}\0${port}`);
  const previous = new DataView(new ArrayBuffer(4));
  return Array.from({ length: Math.ceil(weight * RING_POINTS_PER_WEIGHT * scale) }, () => {
    const hash = crc32(previous, start);
    previous.setUint32(0, hash, true);
    return { hash, label };
  });
}

function ring(primaries: readonly Member[]): Balancer {
  const scale = Math.min(1, MAX_RING_WEIGHT / totalWeight(primaries));
  const points = primaries.flatMap((member) => ringPoints(member, scale)).sort((a, b) => a.hash - b.hash)
    .filter((point, index, all) => point.hash !== all[index - 1]?.hash);
  return (usable, key) => {
    if (key === "") return;
    const hash = checksum(key);
    let first = 0;
    for (let end = points.length; first < end;) {
      const middle = (first + end) >>> 1;
      if (points[middle].hash < hash) first = middle + 1;
      else end = middle;
    }
    for (let skipped = 0; skipped <= MAX_SKIPS; skipped++) {
      const { label } = points[(first + skipped) % points.length];
      const owners = usable.filter((member) => member.options.label === label);
      if (owners.length > 0) return roundRobin(owners);
    }
  };
}

export const METHODS = {
  roundRobin: { create: () => roundRobin },
  leastConnections: {
    create: () => (usable) => {
      const least = Math.min(...usable.map(load));
      const idlest = usable.filter((member) => load(member) === least);
      return idlest.length === 1 ? idlest[0] : roundRobin(idlest);
    },
  },
  random: { create: () => atRandom },
  betterOfTwo: {
    create: () => (usable) => {
      const first = atRandom(usable);
      const second = usable.length === 1 ? first : atRandom(usable.filter((member) => member !== first));
      return load(second) > load(first) ? first : second;
    },
  },
  /** The key is the bytes of the client's address. */
  addressHash: byHash(89, (hash, key) => [...key].reduce((sum, byte) => (sum * 113 + byte.charCodeAt(0)) % 6271, hash)),
  /** As Cache::Memcached does it. */
  keyHash: byHash(0, (hash, key, round) => hash + (checksum(round > 0 ? round + key : key) >>> 16 & 0x7fff)),
  consistentHash: { create: ring },
  jumpHash: { create: jumpBalancer },
} satisfies Record<string, Method>;

/** The first three bytes of an IPv4 address, or all of an IPv6 one. */
function networkOf({ clientAddress }: Exchange): string {
  const bytes = ipaddr.isValid(clientAddress) ? ipaddr.parse(clientAddress).toByteArray() : [0, 0, 0, 0];
  return String.fromCharCode(...bytes.length === 4 ? bytes.slice(0, 3) : bytes);
}

export type Strategy = "round_robin" | "least_conn" | "random" | "ip_hash" | "jump_hash";

/** The ways to balance that need no key from the configuration, so that a group can switch to them while it serves. */
export const STRATEGIES: Record<Strategy, Balancing> = {
  round_robin: { method: METHODS.roundRobin },
  least_conn: { method: METHODS.leastConnections },
  random: { method: METHODS.random },
  ip_hash: { method: METHODS.addressHash, keyOf: networkOf },
  jump_hash: { method: METHODS.jumpHash, keyOf: ({ clientAddress }) => clientAddress },
};
