/** One list of names from one authority: its folder in the store, and the work of keeping a valid certificate there. */
import { join, relative } from "node:path";
import { ignore } from "../common/async.ts";
import { messageOf } from "../common/errors.ts";
import type { KeyPair } from "../http/tls/key_pair.ts";
import { removeFile, replaceFile, replaceLink, tryLock } from "./files.ts";
import { type Issuer, type Order, Unavailable } from "./issuer.ts";
import { shortHash } from "./issuers.ts";
import { backoff, renewalTime } from "./schedule.ts";
import { openIssued, StoredPair } from "./stored_pair.ts";

/** The folder of a store that holds this layout. */
export const LAYOUT = "v1";
const BUSY_RETRY_MS = 1000;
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
  readonly #folder: string;
  readonly #stateFile: string;
  readonly #standIns = new Map<string, StoredPair>();
  /** Holds back the next attempt even if the store cannot be written. */
  #notBefore = 0;
  #failures = 0;

  /** `store` ends in the layout's folder. */
  constructor(readonly store: string, readonly issuer: Issuer, readonly names: readonly string[], readonly log: Log) {
    const sorted = names.toSorted();
    const label = sorted[0].replace(/[^\w.-]/g, "_").slice(0, 100);
    this.#folder = join(store, issuer.id, `${label}-${shortHash(...sorted)}`);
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
  answerTo(name: string, token: string): string | undefined {
    return this.#readState().order?.challenges.find((one) => one.name === name && one.token === token)?.answer;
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
      else if (this.dueAt() <= Date.now()) await this.#obtain();
    } catch (error) {
      await this.#recordFailure(error, lock !== undefined);
    } finally {
      lock?.close();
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

  async #obtain(): Promise<void> {
    const { order: unfinished, failure } = this.#readState();
    const pem = await this.issuer.issue({
      names: this.names,
      folder: join(this.store, this.issuer.id),
      unfinished,
      saveOrder: (order) => this.#writeState({ order, failure }),
    });
    const issued = openIssued(pem);
    await replaceFile(this.stored.path, pem);
    const target = relative(join(this.store, "latest"), this.stored.path);
    for (const name of this.names) await replaceLink(this.#latestLink(name), target);
    const expiry = new Date(issued.to).toISOString();
    // Without a back-off, a wrong clock would order certificates without end.
    if (renewalTime(issued) <= Date.now()) throw new Error(`the new one ends at ${expiry}; check this machine's clock`);
    await removeFile(this.#stateFile);
    this.#failures = 0;
    this.log("notice", `got a ${this.#subject}, valid until ${expiry}`);
  }

  async #recordFailure(error: unknown, holdsLock: boolean): Promise<void> {
    const { issuer: { firstRetryMs, settingsId } } = this;
    const now = Date.now();
    const count = this.#failures = Math.max(this.#failures, this.failure?.count ?? 0) + 1;
    const isTransient = error instanceof Unavailable;
    const wait = Math.max(backoff(count, firstRetryMs, this.stored.read(), now), isTransient ? error.retryAfterMs : 0);
    const retryAt = Math.ceil(now + wait);
    const cause = messageOf(error).slice(0, MAX_CAUSE);
    const order = isTransient ? this.#readState().order : undefined;
    this.#notBefore = retryAt;
    if (holdsLock) await this.#writeState({ order, failure: { count, cause, retryAt, settingsId } }).catch(ignore);
    this.log(
      "error",
      `could not get a ${this.#subject}: ${cause}; the next try is at ${new Date(retryAt).toISOString()}`,
    );
  }
}
