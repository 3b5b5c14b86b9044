import { CLIENT_LEFT } from "../../http/status.ts";
import type { UpstreamMeter } from "../../pipeline/meter.ts";
import type { AnswerHead } from "../../upstream/answer_head.ts";
import type { UpstreamAnswer } from "../../upstream/call.ts";
import { UpstreamFailure } from "../../upstream/failure.ts";
import type { UpstreamGroup } from "../../upstream/group.ts";
import type { Hold } from "../../upstream/member.ts";
import { discard } from "./answer.ts";
import { Attempt, attemptsOf } from "./attempts.ts";
import { type Forwarding, Try } from "./forwarding.ts";

/** One request's way through a group: who is next, who is to blame, and when to stop. */
export class Tries {
  readonly #tried: Hold[] = [];
  readonly #meter: UpstreamMeter | undefined;
  #startedAt = 0;

  /** `retryCauses` are the words of `*_next_upstream`. */
  constructor(
    readonly forwarding: Forwarding,
    readonly group: UpstreamGroup,
    readonly retryCauses: ReadonlySet<string>,
    readonly scheme: string,
  ) {
    this.#meter = forwarding.exchange.meter?.upstream(group);
  }

  next(): Try | undefined {
    const hold = this.group.pick(this.forwarding.exchange, this.#tried);
    if (!hold) return;
    this.#tried.push(hold);
    const next = new Try(this.forwarding, this.group, hold);
    this.#startedAt ||= next.attempt.startedAt;
    return next;
  }

  /** The status to answer with, or undefined if the next member gets its turn. Throws what is no server's fault. */
  noteFailure(current: Try, error: unknown): number | undefined {
    current.onEnd();
    if (!(error instanceof UpstreamFailure)) throw error;
    const { attempt } = current;
    attempt.status = this.forwarding.exchange.fail(error.status, `${error.message}, ${this.#naming(attempt)}`);
    attempt.failure = error.kind;
    this.#meter?.countFault(error.kind);
    this.#blame(current);
    if (this.forwarding.hasClientLeft) return CLIENT_LEFT;
    return this.#mayRetry(error.kind, error.wasSent) ? undefined : error.status;
  }

  noteHead({ attempt }: Try, head: AnswerHead): void {
    attempt.head = head;
    attempt.status = head.status;
    attempt.answeredAt = attempt.endedAt ?? Date.now();
    this.#meter?.countAnswer(head.status, attempt.answeredAt - attempt.startedAt);
  }

  /** False if the answer is dropped, and the next member gets its turn. */
  settlesFor(current: Try, answer: UpstreamAnswer): boolean {
    const { status } = answer.head;
    const triesNext = status >= 400 && this.#mayRetry(`http_${status}`, true);
    if (triesNext && status !== 403 && status !== 404) this.#blame(current);
    else this.group.recordAnswer(current.hold, status, current.attempt.answeredAt);
    if (!triesNext) return true;
    discard(answer);
    current.onEnd();
    return false;
  }

  /** Returns the status to answer with. */
  noteNoneLeft(): number {
    const { forwarding: { exchange }, group: { name } } = this;
    this.#meter?.countFault("no_live_servers");
    const none = new Attempt(name, this.#tried.length > 0);
    none.endedAt = none.startedAt;
    exchange.note(attemptsOf).push(none);
    return none.status = exchange.fail(502, `no live upstreams in "${name}"`);
  }

  #mayRetry(cause: string, wasSent: boolean): boolean {
    const { next_upstream_tries: maxTries, next_upstream_timeout: timeout } = this.forwarding.settings;
    return this.retryCauses.has(cause) && (!wasSent || this.forwarding.isRepeatable) &&
      this.group.hasOthers(this.#tried) && this.#tried.length < (maxTries || Infinity) &&
      Date.now() - this.#startedAt < (timeout || Infinity);
  }

  #blame({ hold, attempt }: Try): void {
    if (!this.group.recordFailure(hold)) return;
    this.forwarding.exchange.log("warn", `upstream server temporarily disabled, ${this.#naming(attempt)}`);
  }

  #naming({ address }: Attempt): string {
    return `upstream: "${this.scheme}://${address}"`;
  }
}
