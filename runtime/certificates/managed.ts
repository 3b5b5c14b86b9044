/** One list of names from one authority: its folder in the store, and the work of keeping a valid certificate there. */
import { basename, join, relative } from "node:path";
import { ignore, type MaybePromise } from "../common/async.ts";
import { messageOf } from "../common/errors.ts";
import type { KeyPair } from "../http/tls/key_pair.ts";
import { removeFile, replaceFile, replaceLink, tryLock } from "./files.ts";
import { type Challenge, type Issuer, type Order, Unavailable } from "./issuer.ts";
import { shortHash } from "./issuers.ts";
import { backoff, isUrgent, renewalTime } from "./schedule.ts";
import { type Exchange, usableFor } from "./sharing.ts";
import { type Issued, openIssued, StoredPair } from "./stored_pair.ts";

/** The folder of a store that holds this layout. */
export const LAYOUT = "v1";
const BUSY_RETRY_MS = 1000;
/** How often a node looks whether another's failure still holds. */
const SETBACK_RETRY_MS = 30_000;
const MAX_CAUSE = 1000;

export interface Failure {
  /** How many there have been in a row. */
  count: number;
  cause: string;
  retryAt: number;
  settingsId: string;
}

/** state.json, which exists from the start of an order until a certificate is stored. */
interface State {
  order?: Order;
  failure?: Failure;
}

export type Log = (level: "error" | "notice", message: string) => void;

export class ManagedCertificate {
  readonly stored: StoredPair;
  /** Set in a cluster. It gives nothing until the configuration has started. */
  exchange: (() => Exchange | undefined) | undefined;
  /** The same on every node. */
  readonly #id: string;
  readonly #folder: string;
  readonly #stateFile: string;
  readonly #standIns = new Map<string, StoredPair>();
  /** Holds back the next attempt even if the store cannot be written. */
  #notBefore = 0;
  #failures = 0;
  #hasWaited = false;

  /** `store` ends in the layout's folder. */
  constructor(readonly store: string, readonly issuer: Issuer, readonly names: readonly string[], readonly log: Log) {
    const sorted = names.toSorted();
    const label = sorted[0].replace(/[^\w.-]/g, "_").slice(0, 100);
    this.#folder = join(store, issuer.id, `${label}-${shortHash(...sorted)}`);
    this.#id = `${issuer.id}/${basename(this.#folder)}`;
    this.#stateFile = join(this.#folder, "state.json");
    this.stored = new StoredPair(join(this.#folder, "certificate.pem"));
  }

  /** Until there is one for the whole list, a name keeps the last certificate that it was in. */
  keyPairFor(name: string): KeyPair | undefined {
    const own = this.stored.recent();
    if (own && own.to > Date.now()) return own.pair;
    const known = this.names.includes(name) ? name : this.names[0];
    const standIn = this.#standIns.get(known) ?? new StoredPair(this.#latestLink(known));
    this.#standIns.set(known, standIn);
    return (standIn.recent() ?? own)?.pair;
  }

  /** What the authority expects to be told for a token, if that is pending for this name. */
  answerTo(name: string, token: string): MaybePromise<string | undefined> {
    const find = (challenges: readonly Challenge[] = []): string | undefined =>
      challenges.find((one) => one.name === name && one.token === token)?.answer;
    return find(this.#readState().order?.challenges) ??
      this.exchange?.()?.challenges(this.#id).then(find, () => find());
  }

  get failure(): Failure | undefined {
    const { failure } = this.#readState();
    return failure?.settingsId === this.issuer.settingsId ? failure : undefined;
  }

  /** When `renew` next has work to do. */
  dueAt(): number {
    const current = this.stored.read();
    const wanted = Math.max(current ? renewalTime(current) : 0, this.#notBefore);
    return wanted > Date.now() ? wanted : Number(this.failure?.retryAt) || wanted;
  }

  /** Gets a certificate, unless another thread or process is doing so or has just done so. It never rejects. */
  async renew(): Promise<void> {
    let lock: Deno.FsFile | undefined;
    try {
      lock = await tryLock(join(this.#folder, "lock"));
      if (!lock) this.#notBefore = Date.now() + BUSY_RETRY_MS;
      else if (this.dueAt() <= Date.now()) await this.#obtainOnce();
    } catch (error) {
      await this.#recordFailure(error, lock !== undefined);
    } finally {
      lock?.close();
    }
  }

  /** Takes the cluster's certificate if that lasts longer, and otherwise offers its own. Rejects if Redis is down. */
  async share(): Promise<void> {
    const exchange = this.exchange?.();
    const pem = await exchange?.certificate(this.#id);
    const [theirs, own] = [usableFor(this.names, pem), this.stored.read()];
    if (pem && theirs && theirs.to > (own?.to ?? 0)) {
      await this.#install(pem);
      await this.#succeed(theirs, "took over another node's");
    } else if (own && own.to > (theirs?.to ?? Date.now())) {
      await exchange?.offer(this.#id, await Deno.readTextFile(this.stored.path), own.to - Date.now());
    }
  }

  get #subject(): string {
    return `certificate for ${this.names.join(", ")} from ${this.issuer.title}`;
  }

  #latestLink(name: string): string {
    return join(this.store, "latest", name);
  }

  #readState(): State {
    try {
      return JSON.parse(Deno.readTextFileSync(this.#stateFile)) ?? {};
    } catch {
      return {};
    }
  }

  #writeState(state: State): Promise<void> {
    return replaceFile(this.#stateFile, JSON.stringify(state, undefined, 2));
  }

  /** In a cluster, the node that has the turn orders, and the others wait for its result. */
  async #obtainOnce(): Promise<void> {
    const exchange = this.exchange?.();
    if (!exchange) return await this.#obtain();
    const setbackId = `${this.#id}/${this.issuer.settingsId}`;
    let hasOrdered = false;
    try {
      await this.share();
      await exchange.inTurn(this.#id, async () => {
        // The previous holder may have finished just now.
        await this.share();
        const setback = await exchange.setback(setbackId);
        this.#failures = Math.max(this.#failures, setback?.count ?? 0);
        if (this.dueAt() > Date.now()) return;
        if (setback?.waitMs) return void (this.#notBefore = Date.now() + Math.min(setback.waitMs, SETBACK_RETRY_MS));
        hasOrdered = true;
        const failure = await this.#obtain(exchange).catch((error) => this.#recordFailure(error, true));
        await exchange.setSetback(
          setbackId,
          failure ? { count: failure.count, waitMs: failure.retryAt - Date.now() } : undefined,
        );
        await this.share();
      });
    } catch (error) {
      const current = this.stored.read();
      if (!hasOrdered && current && isUrgent(current, Date.now())) return await this.#obtain();
      if (!hasOrdered && !this.#hasWaited) this.log("error", `the ${this.#subject} must wait: ${messageOf(error)}`);
      this.#hasWaited = true;
    }
    this.#notBefore = Math.max(this.#notBefore, Date.now() + BUSY_RETRY_MS);
  }

  async #obtain(exchange?: Exchange): Promise<void> {
    const { order: unfinished, failure } = this.#readState();
    const pem = await this.issuer.issue({
      names: this.names,
      folder: join(this.store, this.issuer.id),
      unfinished,
      saveOrder: async (order) => {
        await this.#writeState({ order, failure });
        const shared = exchange?.setChallenges(this.#id, order.challenges);
        // The authority may ask any node, so it must not be told to before they all know.
        await shared?.catch((error) => {
          if (order.challenges.length > 0) throw new Unavailable(`cannot share the challenges (${messageOf(error)})`);
        });
      },
    });
    const issued = openIssued(pem);
    await this.#install(pem);
    const expiry = new Date(issued.to).toISOString();
    // Without a back-off, a wrong clock would order certificates without end.
    if (renewalTime(issued) <= Date.now()) throw new Error(`the new one ends at ${expiry}; check this machine's clock`);
    await this.#succeed(issued, "got a");
  }

  async #install(pem: string): Promise<void> {
    await replaceFile(this.stored.path, pem);
    const target = relative(join(this.store, "latest"), this.stored.path);
    for (const name of this.names) await replaceLink(this.#latestLink(name), target);
  }

  async #succeed({ to }: Issued, verb: string): Promise<void> {
    await removeFile(this.#stateFile);
    [this.#failures, this.#hasWaited] = [0, false];
    this.log("notice", `${verb} ${this.#subject}, valid until ${new Date(to).toISOString()}`);
  }

  async #recordFailure(error: unknown, holdsLock: boolean): Promise<Failure> {
    const { issuer: { firstRetryMs, settingsId } } = this;
    const now = Date.now();
    const count = this.#failures = Math.max(this.#failures, this.failure?.count ?? 0) + 1;
    const isTransient = error instanceof Unavailable;
    const wait = Math.max(backoff(count, firstRetryMs, this.stored.read(), now), isTransient ? error.retryAfterMs : 0);
    const retryAt = Math.ceil(now + wait);
    const cause = messageOf(error).slice(0, MAX_CAUSE);
    const order = isTransient ? this.#readState().order : undefined;
    this.#notBefore = retryAt;
    const failure = { count, cause, retryAt, settingsId };
    if (holdsLock) await this.#writeState({ order, failure }).catch(ignore);
    this.log(
      "error",
      `could not get a ${this.#subject}: ${cause}; the next try is at ${new Date(retryAt).toISOString()}`,
    );
    return failure;
  }
}
