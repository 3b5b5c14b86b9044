/** Passing a request to a group of servers, in any protocol: the body, the choice of a server, and the retries. */
import type { MaybePromise } from "../../common/async.ts";
import { InvalidValue } from "../../config/tree.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { bufferBody } from "../../pipeline/request_body.ts";
import type { Scope } from "../../pipeline/scope.ts";
import type { UpstreamAddress } from "../../upstream/address.ts";
import type { CallOptions, UpstreamAnswer, UpstreamRequest } from "../../upstream/call.ts";
import { UpstreamFailure } from "../../upstream/failure.ts";
import type { UpstreamGroup } from "../../upstream/group.ts";
import type { Family } from "../cache/policy.ts";
import { obeyInvalidation } from "../cache/tag_headers.ts";
import type { PassSettings } from "./directives.ts";
import type { Description } from "./explain.ts";
import { type CacheFetch, Forwarding } from "./forwarding.ts";
import { StreamedBody } from "./streamed_body.ts";
import { Tries } from "./tries.ts";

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
  readonly #retryCauses: ReadonlySet<string>;
  readonly #options: CallOptions;

  constructor(readonly settings: PassSettings, readonly protocol: Protocol) {
    const retries = settings.retries.flat();
    this.#retryCauses = new Set(retries.includes("off") ? [] : retries);
    this.#options = {
      connectTimeout: settings.connect_timeout,
      probesIdle: settings.socket_keepalive,
      sendTimeout: settings.send_timeout,
      readTimeout: settings.read_timeout,
      maxHeadSize: Math.max(MIN_HEAD_SIZE, settings.buffer_size),
      recentHeadLines: [],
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
      const send = this.protocol.compose(forwarding, group);
      const tries = new Tries(forwarding, group, this.#retryCauses, this.protocol.scheme);
      for (let current; (current = tries.next());) {
        let answer: UpstreamAnswer;
        try {
          answer = await send(current.hold.options.address, current, this.#options);
        } catch (error) {
          const status = tries.noteFailure(current, error);
          if (status === undefined) continue;
          return status;
        }
        tries.noteHead(current, answer.head);
        const invalidation = obeyInvalidation(answer.head.headers, exchange);
        if (invalidation) await invalidation;
        if (tries.settlesFor(current, answer)) return answer;
      }
      return tries.noteNoneLeft();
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
}

/** Whether this is the `*_pass` that counts in a block: the last one, and its own before an inherited one. */
export function passesWith(directive: string, scope: Scope | undefined): boolean {
  const last = scope?.directive.block?.findLast(({ name }) => name.endsWith("_pass"));
  return last ? last.name === directive : scope !== undefined && passesWith(directive, scope.parent);
}
