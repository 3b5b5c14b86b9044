import { decodeUtf8 } from "../../common/bytes.ts";
import type { Backend } from "../../metrics/snapshot.ts";
import { circuitOf } from "../../upstream/breaker.ts";
import type { UpstreamGroup } from "../../upstream/group.ts";
import type { Member } from "../../upstream/member.ts";

function describe(member: Member, now: number): Backend {
  const circuit = circuitOf(member);
  return {
    address: decodeUtf8(member.options.address.name),
    isUp: !member.options.isDown && member.get("failingChecks") === 0 && !member.isResting(now) && circuit !== "open",
    isDraining: member.isDraining,
    circuit,
    connections: member.connections,
  };
}

/** The present members, so that one which has left leaves no series behind. */
export function backendsOf(group: UpstreamGroup): Backend[] {
  const now = Date.now();
  const listed = group.options.membership?.locked((members) => members.map((member) => describe(member, now))) ?? [];
  // A group may list an address twice, and Prometheus takes a series only once.
  return [...Map.groupBy(listed, ({ address }) => address).values()].map((same) => ({
    ...same.find(({ isUp }) => isUp) ?? same[0],
    connections: same.reduce((total, { connections }) => total + connections, 0),
  }));
}
