/** Passing a request to a group of servers, in any protocol: the body, the choice of a server, and the retries. */
import type { MaybePromise } from "../../common/async.ts";
import { InvalidValue } from "../../config/tree.ts";
import { CLIENT_LEFT } from "../../http/status.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { bufferBody } from "../../pipeline/request_body.ts";
import type { Scope } from "../../pipeline/scope.ts";
import type { UpstreamAddress } from "../../upstream/address.ts";
import type { CallOptions, UpstreamAnswer, UpstreamRequest } from "../../upstream/call.ts";
import { UpstreamFailure } from "../../upstream/failure.ts";
import type { UpstreamGroup } from "../../upstream/group.ts";
import type { Hold } from "../../upstream/member.ts";
import type { Family } from "../cache/policy.ts";
import { obeyInvalidation } from "../cache/tag_headers.ts";
import { discard } from "./answer.ts";
import { Attempt, attemptsOf } from "./attempts.ts";
import type { PassSettings } from "./directives.ts";
import type { Description } from "./explain.ts";
import { type CacheFetch, Forwarding, Try } from "./forwarding.ts";
import { StreamedBody } from "./streamed_body.ts";

const MIN_HEAD_SIZE = 64 * 1024;

/** Sends a composed request to one server. */
export type Sender = (
  address: UpstreamAddress,
  request: UpstreamRequest,
  options: CallOptions,
) => Promise<UpstreamAnswer>;

/** What sets one protocol apart, compiled for one location. */
export interface Protocol {
  family: Family;
  /** For the error log. */
  scheme: string;
  /** Besides X-Accel-*, in lower case. */
  hiddenHeaders: readonly string[];
  /** Which bodies it can pass on while they arrive. */
  streams: "all" | "those of known length" | "none";
  /** Whether a cache asks with GET for a HEAD. Undefined if the protocol leaves it no choice of method. */
  convertsHead?: boolean;
  /** Sets the variables that tell where the request is going, and gives that URL, as a cache's default key. */
  aim?(exchange: Exchange): string;
  /** Throws InvalidValue or an UpstreamFailure if variables name no server. */
  groupOf(exchange: Exchange): MaybePromise<UpstreamGroup>;
  /** Runs once a request, however many servers are tried. */
  compose(forwarding: Forwarding, group: UpstreamGroup): Sender;
  /** For `bext explain`: where the request would go, without the scheme, and what else decides its fate. */
  describe(exchange: Exchange): Description;
  /** Gives the value with which a header of the answer goes on. `key` is its name in lower case. */
  editHeader?(key: string, value: string, exchange: Exchange): string;
}

export class Pass {
  readonly #retries: ReadonlySet<string>;
  readonly #options: CallOptions;

  constructor(readonly settings: PassSettings, readonly protocol: Protocol) {
    const retries = settings.retries.flat();
    this.#retries = new Set(retries.includes("off") ? [] : retries);
    this.#options = {
      connectTimeout: settings.connect_timeout,
      probesIdle: settings.socket_keepalive,
      sendTimeout: settings.send_timeout,
      readTimeout: settings.read_timeout,
      maxHeadSize: Math.max(MIN_HEAD_SIZE, settings.buffer_size),
    };
  }

  /** The upstream's answer as it gave it, or the status to answer with if there is none. */
  async fetch(exchange: Exchange, forCache?: CacheFetch): Promise<UpstreamAnswer | number> {
    let forwarding: Forwarding | undefined;
    try {
      let group = this.protocol.groupOf(exchange);
      if (group instanceof Promise) group = await group;
      const settling = group.settling();
      if (settling) await settling;
      const stream = exchange.request.hasBody ? await this.#takeBody(exchange) : undefined;
      forwarding = new Forwarding(exchange, this.settings, stream, forCache);
      return await this.#tryMembers(forwarding, group, this.protocol.compose(forwarding, group));
    } catch (error) {
      if (error instanceof InvalidValue) return exchange.fail(500, `cannot pass the request: ${error.message}`);
      if (error instanceof UpstreamFailure) return exchange.fail(error.status, error.message);
      throw error;
    } finally {
      // What has been streamed is gone, so an error page goes without it.
      if (forwarding?.stream) exchange.ignoresBody = true;
    }
  }

  async #takeBody(exchange: Exchange): Promise<StreamedBody | undefined> {
    const { settings, protocol: { streams } } = this;
    const canStream = streams === "all" || (streams !== "none" && !exchange.request.isChunked);
    const isUnread = !exchange.body && !exchange.ignoresBody;
    if (!settings.request_buffering && settings.pass_request_body && canStream && isUnread) {
      return await StreamedBody.start(exchange);
    }
    await bufferBody(exchange);
  }

  async #tryMembers(forwarding: Forwarding, group: UpstreamGroup, send: Sender): Promise<UpstreamAnswer | number> {
    const { exchange } = forwarding;
    const startedAt = Date.now();
    const tried: Hold[] = [];
    const meter = exchange.meter?.upstream(group);
    const mayRetry = (cause: string, wasSent: boolean): boolean => {
      const { next_upstream_tries: maxTries, next_upstream_timeout: timeout } = this.settings;
      return this.#retries.has(cause) && (!wasSent || forwarding.isRepeatable) &&
        group.hasOthers(tried) && tried.length < (maxTries || Infinity) &&
        Date.now() - startedAt < (timeout || Infinity);
    };
    for (let hold; (hold = group.pick(exchange, tried));) {
      tried.push(hold);
      const current = new Try(forwarding, group, hold);
      const { attempt } = current;
      let answer: UpstreamAnswer;
      try {
        answer = await send(hold.options.address, current, this.#options);
      } catch (error) {
        current.onEnd();
        if (!(error instanceof UpstreamFailure)) throw error;
        attempt.status = exchange.fail(error.status, `${error.message}, ${this.#naming(attempt)}`);
        attempt.failure = error.kind;
        meter?.countFault(error.kind);
        this.#blame(current);
        if (forwarding.hasClientLeft) return CLIENT_LEFT;
        if (mayRetry(error.kind, error.wasSent)) continue;
        return error.status;
      }
      const { status } = attempt.head = answer.head;
      attempt.status = status;
      attempt.answeredAt = Math.min(Date.now(), attempt.endedAt ?? Infinity);
      meter?.countAnswer(status, attempt.answeredAt - attempt.startedAt);
      const invalidation = obeyInvalidation(answer.head.headers, exchange);
      if (invalidation) await invalidation;
      const triesNext = status >= 400 && mayRetry(`http_${status}`, true);
      if (triesNext && status !== 403 && status !== 404) this.#blame(current);
      else group.recordAnswer(hold, status);
      if (!triesNext) return answer;
      discard(answer);
      current.onEnd();
    }
    meter?.countFault("no_live_servers");
    const none = new Attempt(group.name, tried.length > 0);
    none.endedAt = none.startedAt;
    exchange.note(attemptsOf).push(none);
    return none.status = exchange.fail(502, `no live upstreams in "${group.name}"`);
  }

  #blame({ group, hold, forwarding, attempt }: Try): void {
    if (!group.recordFailure(hold)) return;
    forwarding.exchange.log("warn", `upstream server temporarily disabled, ${this.#naming(attempt)}`);
  }

  #naming({ address }: Attempt): string {
    return `upstream: "${this.protocol.scheme}://${address}"`;
  }
}

/** Whether this is the `*_pass` that counts in a block: the last one, and its own before an inherited one. */
export function passesWith(directive: string, scope: Scope | undefined): boolean {
  const last = scope?.directive.block?.findLast(({ name }) => name.endsWith("_pass"));
  return last ? last.name === directive : scope !== undefined && passesWith(directive, scope.parent);
}
