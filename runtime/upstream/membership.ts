/** Who belongs to a group. A change that one worker makes holds for the next request on every worker. */
import { InvalidValue } from "../config/tree.ts";
import type { Strategy } from "./balancers.ts";
import { type Circuit, circuitOf } from "./breaker.ts";
import type { GroupState } from "./group_state.ts";
import { type Entry, Member, type MemberOptions, type Reporter } from "./member.ts";
import { type Draft, type Listing, type Roster, withEntries } from "./roster.ts";

const CONFIGURED = "configuration";
const ADDED = "added";
const [SERVING, DRAINING, DRAINED] = [0, 1, 2];
const DRAIN_EVENTS = ["takes requests again", "is draining", "has drained"];

export interface MemberReport {
  address: string;
  source: string;
  weight: number;
  isBackup: boolean;
  isDown: boolean;
  isDraining: boolean;
  /** It has reached `max_fails`, and is left alone for `fail_timeout`. */
  isResting: boolean;
  health: "unchecked" | "healthy" | "unhealthy";
  circuit: Circuit;
  connections: number;
  webSockets: number;
}

/** The way to look at a group, and to change it while it serves. Addresses are as `list` gives them. */
export interface GroupControl {
  list(): MemberReport[];
  /** It stays across reloads. Throws InvalidValue if it is there already, or the group is full. */
  add(member: MemberOptions): void;
  /** Its open requests finish. It comes back with the next reload or lookup that lists it. False if it is unknown. */
  remove(address: string): boolean;
  /** Holds across reloads, and cannot undo a drain that is configured. False if it is unknown. */
  drain(address: string, isDraining: boolean): boolean;
  /** Holds until the next reload. Undefined goes back to the configured one. */
  useStrategy(strategy: Strategy | undefined): void;
}

export interface Configured {
  generation: number;
  members: readonly MemberOptions[];
  /** The names of the sources that discover members. */
  sources: readonly string[];
}

function nameOf({ options }: Pick<Entry, "options">): string {
  return options.address.name;
}

function reportOn(member: Member): MemberReport {
  const { address, weight, isBackup, isDown } = member.options;
  return {
    address: address.name,
    source: member.entry.source,
    weight,
    isBackup,
    isDown,
    isDraining: member.isDraining,
    isResting: member.isResting(Date.now()),
    health: member.get("failingChecks") ? "unhealthy" : member.get("decidedChecks") ? "healthy" : "unchecked",
    circuit: circuitOf(member),
    connections: member.connections,
    webSockets: member.get("webSockets"),
  };
}

export class Membership implements GroupControl {
  #changes = -1;
  #listing: Listing = { generation: -1, lastId: 0, entries: [] };
  #members: readonly Member[] = [];

  /** `drained` has the addresses that the configuration drains. */
  constructor(
    readonly state: GroupState,
    readonly roster: Roster,
    readonly drained: ReadonlySet<string>,
    readonly report: Reporter,
  ) {}

  /** The same array until something changes. Not for use under the lock. */
  get members(): readonly Member[] {
    return this.#changes === this.roster.changes ? this.#members : this.locked((members) => members);
  }

  /** These two are as of the last look at the members. */
  get strategy(): Strategy | undefined {
    return this.#listing.strategy;
  }

  get generation(): number {
    return this.#listing.generation;
  }

  locked<T>(work: (members: readonly Member[]) => T): T {
    return this.state.locked(() => work(this.#refresh()));
  }

  list(): MemberReport[] {
    return this.locked((members) => members.map(reportOn));
  }

  add(options: MemberOptions): void {
    this.locked(() => {
      const { entries } = this.#listing;
      const { name } = options.address;
      if (entries.some((entry) => nameOf(entry) === name)) throw new InvalidValue(`${name} is a member already`);
      if (entries.length >= this.state.slots) throw new InvalidValue('the upstream is full; raise "bext_max_servers"');
      this.#commit([...entries, { source: ADDED, options }]);
    });
  }

  remove(address: string): boolean {
    return this.locked((members) => {
      this.#commit(this.#listing.entries.filter((entry) => nameOf(entry) !== address));
      return this.#members.length < members.length;
    });
  }

  drain(address: string, isDraining: boolean): boolean {
    return this.locked((members) => {
      const named = members.filter((member) => nameOf(member) === address);
      for (const member of named) {
        member.set("isToldToDrain", Number(isDraining));
        this.#logDrain(member);
      }
      return named.length > 0;
    });
  }

  useStrategy(strategy: Strategy | undefined): void {
    this.locked(() => this.#commit(this.#listing.entries, { strategy }));
  }

  /** Only the first worker to serve a configuration does anything here. Servers that stay keep their state. */
  configure({ generation, members, sources }: Configured, adjust: (member: Member) => void): void {
    this.locked(() => {
      if (generation <= this.generation) return;
      const earlier = [...this.#listing.entries];
      let nextBucket = 0;
      const configured = members.map((options): Draft => {
        const index = earlier.findIndex((entry) => nameOf(entry) === options.address.name);
        const bucket = nextBucket;
        if (!options.isBackup) nextBucket += options.weight;
        return { ...index >= 0 && earlier.splice(index, 1)[0], source: CONFIGURED, options, bucket };
      });
      const others = earlier.filter(({ source }) => source === ADDED || sources.includes(source));
      this.#commit([...configured, ...others].slice(0, this.state.slots), { generation, strategy: undefined });
      this.#members.forEach(adjust);
    });
  }

  /** Under the lock. Makes these the source's members, and returns how many found no room. Those it has go first. */
  replace(source: string, members: readonly MemberOptions[]): number {
    const { entries } = this.#listing;
    const wanted = new Map(members.map((options) => [options.address.name, options]));
    const drafts = entries.flatMap((entry): Draft[] => {
      const options = entry.source === source ? wanted.get(nameOf(entry)) : entry.options;
      wanted.delete(nameOf(entry));
      return options ? [{ ...entry, options }] : [];
    });
    const newcomers = [...wanted].sort(([a], [b]) => a < b ? -1 : 1).map(([, options]) => ({ source, options }));
    const room = this.state.slots - drafts.length;
    this.#commit([...drafts, ...newcomers.slice(0, room)]);
    return Math.max(0, newcomers.length - room);
  }

  /** Under the lock. The request may be older than the reload that began a drain, so only shared state counts. */
  noteRelease(member: Member): void {
    if (member.get("loggedDrain") === DRAINING && member.connections === 0) this.#logDrain(member, DRAINED);
  }

  #logDrain(member: Member, stage = !member.isDraining ? SERVING : member.connections > 0 ? DRAINING : DRAINED): void {
    if (stage === member.get("loggedDrain")) return;
    member.set("loggedDrain", stage);
    this.report("warn", DRAIN_EVENTS[stage], member.options);
  }

  #refresh(): readonly Member[] {
    if (this.#changes === this.roster.changes) return this.#members;
    this.#changes = this.roster.changes;
    this.#listing = this.roster.read();
    const { entries } = this.#listing;
    return this.#members = entries.map((entry) => new Member(entry, this.state, this.drained.has(nameOf(entry))));
  }

  #commit(drafts: readonly Draft[], changes: Partial<Listing> = {}): void {
    const before = this.#listing;
    // Hashes go by the order, so it must not depend on when a member was found.
    const ordered = [
      ...drafts.filter(({ source }) => source === CONFIGURED),
      ...drafts.filter(({ source }) => source !== CONFIGURED).sort((a, b) => nameOf(a) < nameOf(b) ? -1 : 1),
    ];
    const after = withEntries({ ...before, ...changes }, ordered);
    if (JSON.stringify(after) === JSON.stringify(before)) return;
    this.roster.write(after);
    const staying = new Set(after.entries.map(({ id }) => id));
    for (const { id, slot, source, options } of before.entries) {
      if (staying.has(id)) continue;
      this.state.clear(slot);
      if (source !== CONFIGURED || after.generation === before.generation) this.report("warn", "has left", options);
    }
    for (const member of this.#refresh()) {
      const { id, source, options } = member.entry;
      member.set("id", id);
      if (id > before.lastId && source !== CONFIGURED) this.report("warn", `has joined (${source})`, options);
      this.#logDrain(member);
    }
  }
}
