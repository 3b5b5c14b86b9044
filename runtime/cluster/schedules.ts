/**
 * Spreads the schedules that apps set and remove while they serve. Redis numbers the changes, and the latest wins. Every
 * node keeps a copy, from which they refill a Redis that has lost its own.
 */
import { z } from "zod";
import { messageOf } from "../common/errors.ts";
import { type Link, Script } from "./link.ts";
import { parse } from "./messages.ts";
import type { ClusterNode } from "./node.ts";
import type { NodeFile, ScheduleChange } from "./node_file.ts";
import { oneAtATime } from "./pacing.ts";
import type { SharedSchedule } from "./types.ts";

const REMOVED = "null";
/** A removal is forgotten once this many other changes have followed. */
const REMOVALS_KEPT = 10_000;

const KEY = z.tuple([z.string(), z.string()]);
const SCHEDULE = z.object({ cron: z.string(), timezone: z.string().optional(), task: z.string() }).nullable();

/** A change without a version is new. One with a version only replaces an older one. */
const WRITE = new Script(`
  local key, schedule, version, seen = ARGV[1], ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4])
  local oldVersion, old = string.match(redis.call('HGET', KEYS[1], key) or '', '^(%d+) (.*)$')
  local latest = math.max(tonumber(redis.call('HGET', KEYS[1], 'latest')) or 0, seen)
  if not version then
    if old == schedule then return tonumber(oldVersion) end
    version = latest + 1
  elseif oldVersion and tonumber(oldVersion) >= version then
    return version
  end
  redis.call('HSET', KEYS[1], key, string.format('%d ', version) .. schedule, 'latest', math.max(latest, version))
  redis.call('HSET', KEYS[1], 'stamp', ARGV[5])
  return version
`);

function changesIn(hash: Record<string, string>): ScheduleChange[] {
  return Object.entries(hash).flatMap(([key, value]) => {
    const [, version, schedule] = /^(\d{1,15}) (.*)$/s.exec(value) ?? [];
    return version ? [{ key, version: Number(version), schedule, state: "sent" as const }] : [];
  });
}

export class ScheduleBook {
  /** Resolves when Redis has the changes of all this node's workers. */
  readonly send: () => Promise<void> = oneAtATime(() => this.#send());
  readonly #key: string;
  /** Redis's hash gets another with each change. */
  #stamp: string | null | undefined;

  constructor(readonly node: ClusterNode, readonly file: NodeFile, readonly link: Link) {
    this.#key = link.key("schedules");
  }

  add(app: string, name: string, schedule: SharedSchedule | null): void {
    const key = JSON.stringify([app, name]);
    this.file.saveScheduleChange({ key, version: 0, schedule: JSON.stringify(schedule), state: "unsent" });
  }

  /** For the follower alone. */
  async catchUp(): Promise<void> {
    await this.send();
    const stamp = await this.link.run((redis) => redis.hget(this.#key, "stamp"));
    if (stamp === this.#stamp) return;
    const shared = changesIn(await this.link.run((redis) => redis.hgetall(this.#key)));
    const oldest = shared.reduce((latest, { version }) => Math.max(latest, version), 0) - REMOVALS_KEPT;
    const isForgotten = ({ schedule, version }: ScheduleChange): boolean => schedule === REMOVED && version < oldest;
    const versions = new Map(shared.map(({ key, version }) => [key, version]));
    for (const change of shared) {
      if (isForgotten(change)) await this.link.run((redis) => redis.hdel(this.#key, change.key));
      else await this.#obey(change);
    }
    for (const own of [...this.file.scheduleChanges("sent"), ...this.file.scheduleChanges("obeyed")]) {
      if (isForgotten(own)) this.file.removeScheduleChange(own.key);
      else if (own.version > (versions.get(own.key) ?? 0)) await this.#write(own, own.version);
    }
    this.#stamp = stamp;
  }

  /** The node's own changes come back this way too, in case an older one has overtaken them. */
  async #obey(change: ScheduleChange): Promise<void> {
    const own = this.file.scheduleChange(change.key);
    if (own && (own.state === "unsent" || own.version > change.version)) return;
    if (own?.state === "obeyed" && own.version === change.version && own.schedule === change.schedule) return;
    const [appName, name] = parse(KEY, change.key) ?? [];
    const app = this.node.apps.find(({ names }) => appName !== undefined && names().includes(appName));
    const schedule = parse(SCHEDULE, change.schedule);
    if (!app || name === undefined || schedule === undefined) return;
    try {
      await app.adoptSchedule(name, schedule);
      this.file.saveScheduleChange({ ...change, state: "obeyed" }, own ?? null);
    } catch (error) {
      // Its route may come with the next reload, which tries again.
      this.node.options.log("error", `cannot take another node's schedule "${name}": ${messageOf(error)}`);
    }
  }

  async #send(): Promise<void> {
    for (const change of this.file.scheduleChanges("unsent")) {
      const version = await this.#write(change, "");
      this.file.saveScheduleChange({ ...change, version, state: "sent" }, change);
    }
  }

  async #write({ key, schedule }: ScheduleChange, version: number | ""): Promise<number> {
    const args = [key, schedule, version, this.file.latestScheduleVersion, crypto.randomUUID()];
    return z.int().parse(await this.link.call(WRITE, [this.#key], args));
  }
}
