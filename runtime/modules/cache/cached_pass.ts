/** Stands before a `*_pass`, and decides for each request whether the cache or the upstream answers. */
import type { Release } from "../../cache/demand.ts";
import { ignore, type MaybePromise, sleep } from "../../common/async.ts";
import { encodeUtf8 } from "../../common/bytes.ts";
import { stackOf } from "../../common/errors.ts";
import { InvalidValue } from "../../config/tree.ts";
import { Exchange } from "../../pipeline/exchange.ts";
import type { Outcome } from "../../pipeline/module.ts";
import { bufferBody } from "../../pipeline/request_body.ts";
import { visitorOf } from "../../pipeline/visitor.ts";
import { discard } from "../passing/answer.ts";
import type { Pass } from "../passing/pass.ts";
import type { Entry } from "./entry.ts";
import { Fill } from "./fill.ts";
import type { CachePolicy } from "./policy.ts";
import { type Deliver, Replayer, takeOverConditions } from "./replay.ts";
import type { Site } from "./site.ts";
import { Update } from "./update.ts";
import { type CacheStatus, cacheUseOf } from "./use.ts";
import { type Rules, Visit } from "./visit.ts";

/** A request that waits for a lock looks again after a tenth of the time that it has waited, within these bounds. */
const [MIN_PAUSE_MS, MAX_PAUSE_MS] = [4, 100];

function urlKeyOf({ peer, request, parent, uri, args }: Exchange): string {
  return `${peer.scheme}://${request.host}${parent ? `${uri}?${args}` : request.target}`;
}

/** The request as it stands, for work that goes on after its answer and must not show in its variables. */
function detached(exchange: Exchange): Exchange {
  const { method, uri, args, clientAddress, clientPort, location, captures, assigned } = exchange;
  const { isInternal, keepsTarget, uriLeftLocation, aliasTail } = exchange;
  return Object.assign(
    new Exchange(exchange.request, exchange.server, exchange.parent),
    { method, uri, args, clientAddress, clientPort, location, captures, assigned: new Map(assigned) },
    { isInternal, keepsTarget, uriLeftLocation, aliasTail, ignoresBody: true, peer: exchange.peer },
  );
}

export class CachedPass implements Rules {
  readonly trustsKeyWithHead: boolean;
  readonly #replayer: Replayer;
  /** An update that has taken longer is presumed lost. */
  readonly #maxUpdateMs: number;

  constructor(readonly pass: Pass, readonly deliver: Deliver, readonly policy: CachePolicy, readonly site: Site) {
    this.trustsKeyWithHead = pass.protocol.convertsHead === false;
    this.#replayer = new Replayer(deliver);
    this.#maxUpdateMs = pass.settings.connect_timeout + pass.settings.read_timeout;
    for (const zone of policy.zones) site.zones.add(zone);
  }

  /** For `bext explain`. Throws InvalidValue. */
  describe(exchange: Exchange): Record<string, string> {
    const visit = this.policy.methods.has(exchange.method) ? this.#visitOf(exchange) : undefined;
    if (!visit) return {};
    return { cache: visit.zone.name + (this.policy.bypasses(exchange) ? ", bypassed" : ""), key: visit.key };
  }

  /** Undefined if the block's variables choose no zone. Throws InvalidValue. */
  #visitOf(exchange: Exchange): Visit | undefined {
    const { policy } = this;
    const zone = policy.zoneOf(exchange);
    if (!zone) return undefined;
    const upstreamUrl = this.pass.protocol.aim?.(exchange);
    return new Visit(this, exchange, zone, policy.keyOf?.(exchange) ?? upstreamUrl ?? urlKeyOf(exchange));
  }

  serve(exchange: Exchange): MaybePromise<Outcome> {
    const isCached = this.policy.methods.has(exchange.method);
    if (!isCached && !this.policy.intercept) return this.#passBy(exchange, undefined);
    // The key may hold the body.
    if (isCached && exchange.request.hasBody) return bufferBody(exchange).then(() => this.#choose(exchange, true));
    return this.#choose(exchange, isCached);
  }

  #choose(exchange: Exchange, isCached: boolean): MaybePromise<Outcome> {
    const { policy } = this;
    let visit: Visit | undefined;
    try {
      visit = this.#visitOf(exchange);
    } catch (error) {
      if (error instanceof InvalidValue) return exchange.fail(500, `cannot pass the request: ${error.message}`);
      throw error;
    }
    const intercepted = visit && policy.intercept?.(exchange, visit.zone, visit.key);
    if (intercepted !== undefined) return intercepted;
    if (!visit || !isCached) return this.#passBy(exchange, undefined);
    if (visitorOf(exchange)) return this.#passBy(exchange, "BYPASS");
    return policy.bypasses(exchange) ? this.#fetch(visit, "BYPASS", undefined, ignore) : this.#lookUp(visit);
  }

  #lookUp(visit: Visit, waitingSince?: number): MaybePromise<Outcome> {
    const entry = visit.find();
    if (!entry) return this.#miss(visit, waitingSince);
    const now = Date.now();
    visit.zone.noteUse(visit.entryKey, entry, now);
    if (now < entry.expiresAt) return this.#replayer.replay(entry, visit, "HIT") ?? this.#miss(visit, waitingSince);
    return entry.kind === "failure" ? this.#miss(visit, waitingSince) : this.#expired(visit, entry, now);
  }

  #miss(visit: Visit, waitingSince: number | undefined): MaybePromise<Outcome> {
    const { exchange, entryKey, zone: { demand, limits } } = visit;
    const { lock, minUses } = this.policy;
    const isRare = minUses > 1 && !waitingSince && demand.count(entryKey, limits.inactiveMs) < minUses;
    if (isRare || this.#wantsFarRange(exchange)) return this.#passBy(exchange, "MISS");
    if (!lock) return this.#fetch(visit, "MISS", undefined, ignore);
    const release = demand.lease(entryKey, lock.ageMs);
    if (release) return this.#ifStillDue(visit, entryKey, release) ?? this.#fetch(visit, "MISS", undefined, release);
    const since = waitingSince ?? Date.now();
    const waited = Date.now() - since;
    if (waited >= lock.timeoutMs) {
      exchange.log("info", "cache lock timeout");
      return this.#passBy(exchange, "MISS");
    }
    return sleep(Math.min(MAX_PAUSE_MS, Math.max(MIN_PAUSE_MS, waited / 10))).then(() => this.#lookUp(visit, since));
  }

  /** Another worker may have stored the entry between the look and the lease. Then this starts over. */
  #ifStillDue(visit: Visit, leasedKey: string, release: Release): MaybePromise<Outcome> {
    const entry = visit.find();
    const outcome = entry && Date.now() < entry.expiresAt ? this.#replayer.replay(entry, visit, "HIT") : undefined;
    if (outcome === undefined && visit.entryKey === leasedKey) return undefined;
    release();
    return outcome ?? this.#lookUp(visit);
  }

  #expired(visit: Visit, entry: Entry, now: number): MaybePromise<Outcome> {
    const { exchange, entryKey, zone } = visit;
    const { useStale, updatesInBackground } = this.policy;
    const mayWait = useStale.has("updating") || now < entry.expiresAt + entry.staleWhileUpdatingMs;
    const release = mayWait ? zone.demand.lease(entryKey, this.#maxUpdateMs) : ignore;
    if (!release) return this.#replayer.replay(entry, visit, "UPDATING") ?? this.#miss(visit, undefined);
    const meanwhile = mayWait ? this.#ifStillDue(visit, entryKey, release) : undefined;
    if (meanwhile !== undefined) return meanwhile;
    // A request's body is gone once its answer is sent.
    if (mayWait && updatesInBackground && !exchange.request.hasBody) {
      const update = this.#updateInBackground(new Visit(this, detached(exchange), zone, visit.key), entry, release);
      // As in nginx, a client that waits for the connection's end finds the new entry with its next request.
      exchange.request.channel.closeAfter?.(update);
      return this.#replayer.replay(entry, visit, "STALE") ?? this.#miss(visit, undefined);
    }
    if (!this.#wantsFarRange(exchange)) return this.#fetch(visit, "EXPIRED", entry, release);
    release();
    return this.#passBy(exchange, "EXPIRED");
  }

  #wantsFarRange({ request }: Exchange): boolean {
    const { maxRangeOffset } = this.policy;
    const offset = maxRangeOffset < Infinity ? /^bytes=(\d+|-)/i.exec(request.header("range") ?? "")?.[1] : undefined;
    return offset !== undefined && (offset === "-" || Number(offset) >= maxRangeOffset);
  }

  /** The request goes on as it came, and its answer is not stored. */
  async #passBy(exchange: Exchange, status: CacheStatus | undefined): Promise<Outcome> {
    exchange.note(cacheUseOf).status = status;
    const answer = await this.pass.fetch(exchange);
    return typeof answer === "number" ? answer : this.deliver(answer, exchange);
  }

  async #fetch(visit: Visit, status: CacheStatus, old: Entry | undefined, release: Release): Promise<Outcome> {
    const { exchange } = visit;
    exchange.note(cacheUseOf).status = status;
    const result = await new Update(this.pass, visit, old, release).run();
    if ("failure" in result) return result.failure;
    if ("reuse" in result) {
      return (old && this.#replayer.replay(old, visit, result.reuse)) ?? this.#fetch(visit, "MISS", undefined, ignore);
    }
    const { answer, isShared } = result;
    // Nobody else wants it, and a quiet stream would not notice by itself.
    if (!(answer.body instanceof Fill) && !this.pass.settings.ignore_client_abort) {
      exchange.request.channel.onClientGone(() => discard(answer));
    }
    const outcome = this.deliver(answer, exchange);
    return isShared ? takeOverConditions(outcome) : outcome;
  }

  async #updateInBackground(visit: Visit, old: Entry, release: Release): Promise<void> {
    try {
      const result = await new Update(this.pass, visit, old, release).run();
      if (!("answer" in result)) return;
      discard(result.answer);
      if (result.answer.body instanceof Fill) await result.answer.body.ended;
    } catch (error) {
      visit.exchange.log("error", `the cache's background update failed: ${encodeUtf8(stackOf(error))}`);
    }
  }
}
