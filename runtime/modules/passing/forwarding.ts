import type { RequestHeader } from "../../http/request.ts";
import { CLIENT_LEFT, HttpError } from "../../http/status.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { AnswerHead } from "../../upstream/answer_head.ts";
import type { Call, UpstreamRequest } from "../../upstream/call.ts";
import type { UpstreamGroup } from "../../upstream/group.ts";
import type { Hold } from "../../upstream/member.ts";
import type { RequestBody } from "../../upstream/request_writer.ts";
import type { BufferLimits } from "../../upstream/response_buffer.ts";
import { Attempt, attemptsOf } from "./attempts.ts";
import type { PassSettings } from "./directives.ts";
import type { StreamedBody } from "./streamed_body.ts";

const NOT_IDEMPOTENT = new Set(["POST", "LOCK", "PATCH"]);

/** How a request differs when a cache makes it. It also goes on if the client leaves. */
export interface CacheFetch {
  headers: readonly RequestHeader[];
  method: string | undefined;
}

export function isBuffered(settings: PassSettings, { headers }: AnswerHead): boolean {
  const wish = settings.ignoredHeaders?.flat().includes("x-accel-buffering")
    ? undefined
    : headers.find(([name]) => name.toLowerCase() === "x-accel-buffering")?.[1].toLowerCase();
  return wish === "yes" || (wish !== "no" && settings.buffering);
}

/** A client's request as it goes to a group's servers, over all tries. A protocol may change its body and method. */
export class Forwarding {
  body: RequestBody | undefined;
  /** -1 while a chunked body is still arriving. */
  bodySize = 0;
  method: string;
  readonly headers: readonly RequestHeader[];
  hasClientLeft = false;
  latest: Try | undefined;

  constructor(
    readonly exchange: Exchange,
    readonly settings: PassSettings,
    readonly stream: StreamedBody | undefined,
    forCache?: CacheFetch,
  ) {
    this.body = settings.pass_request_body ? stream ?? exchange.body : undefined;
    if (this.body) this.bodySize = exchange.body?.size ?? exchange.request.contentLength;
    this.method = forCache?.method ?? exchange.method;
    this.headers = forCache?.headers ?? exchange.request.headers;
    if (!settings.ignore_client_abort && !forCache) exchange.request.channel.onClientGone(() => this.#giveUp());
  }

  /** Whether it may go out again after a server has seen it. */
  get isRepeatable(): boolean {
    const isIdempotent = !NOT_IDEMPOTENT.has(this.exchange.method) && !NOT_IDEMPOTENT.has(this.method);
    return !this.stream?.wasSent && (isIdempotent || this.settings.retries.flat().includes("non_idempotent"));
  }

  #giveUp(): void {
    this.hasClientLeft = true;
    this.latest?.attempt.call?.abort(clientLeft());
  }
}

function clientLeft(): HttpError {
  return new HttpError(CLIENT_LEFT, "client prematurely closed connection, so upstream connection is closed too");
}

/** One try at one member, which it holds until `onEnd`. */
export class Try implements UpstreamRequest {
  readonly attempt: Attempt;
  readonly body: RequestBody | undefined;
  readonly method: string;

  constructor(readonly forwarding: Forwarding, readonly group: UpstreamGroup, readonly hold: Hold) {
    this.attempt = new Attempt(hold.options.address.name, forwarding.latest !== undefined);
    this.body = forwarding.body;
    this.method = forwarding.method;
    forwarding.exchange.note(attemptsOf).push(this.attempt);
    forwarding.latest = this;
  }

  get isRepeatable(): boolean {
    return this.forwarding.isRepeatable;
  }

  get wantsUpgrade(): boolean {
    const { parent, request } = this.forwarding.exchange;
    return !parent && request.header("upgrade") !== undefined;
  }

  bufferLimits(head: AnswerHead): BufferLimits {
    const { settings } = this.forwarding;
    const { buffers, temp_path: folder, max_temp_file_size: onDisk, limit_rate: rate } = settings;
    if (!isBuffered(settings, head)) return { memoryBytes: Infinity, maxBytes: 0, folder, rate: 0 };
    const inMemory = buffers.count * buffers.size;
    return { memoryBytes: onDisk > 0 ? inMemory : Infinity, maxBytes: inMemory + onDisk, folder, rate };
  }

  onStart(call: Call): void {
    const { attempt } = this;
    attempt.call = call;
    attempt.address = call.connection.address;
    attempt.connectedAt = Date.now();
    if (this.forwarding.hasClientLeft) call.abort(clientLeft());
  }

  onEnd(): void {
    if (this.attempt.endedAt) return;
    this.attempt.endedAt = Date.now();
    this.group.release(this.hold);
  }

  onWarning(message: string): void {
    this.forwarding.exchange.log("warn", message);
  }
}
