import { CLIENT_LEFT } from "../../http/status.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Outcome } from "../../pipeline/module.ts";
import { bufferBody } from "../../pipeline/request_body.ts";
import type { UpstreamAddress } from "../../upstream/connect.ts";
import { UpstreamFailure } from "../../upstream/failure.ts";
import type { CgiHead } from "../../upstream/fastcgi/cgi_head.ts";
import {
  callFastCgi,
  type FastCgiAnswer,
  type FastCgiOptions,
  type FastCgiRequest,
} from "../../upstream/fastcgi/client.ts";
import { Pool } from "../../upstream/fastcgi/pool.ts";
import type { Params } from "../../upstream/fastcgi/records.ts";
import type { Member, UpstreamGroup } from "../../upstream/group.ts";
import type { BufferLimits } from "../../upstream/response_buffer.ts";
import { type Attempt, attemptsOf } from "../upstream.ts";
import { answerHandler } from "./answer.ts";
import type { FastCgiSettings } from "./directives.ts";
import { paramsBuilder } from "./params.ts";

const MIN_HEAD_SIZE = 64 * 1024;
const MAX_POOLS = 4096;
/** Some clients close their sending side and still wait for the answer. */
const GRACE_AFTER_CLOSE_MS = 1000;
const SAFE_METHODS = new Set(["GET", "HEAD", "OPTIONS"]);
const NOT_IDEMPOTENT = new Set(["POST", "LOCK", "PATCH"]);

/** By socket, so that sites which share a PHP-FPM pool share its connections, also across reloads. */
const pools = new Map<string, Pool>();

function poolFor(address: UpstreamAddress, tickets: SharedArrayBuffer): Pool {
  let pool = pools.get(address.name);
  if (pool) return pool;
  if (pools.size === MAX_POOLS) pools.clear();
  pools.set(address.name, pool = new Pool(address, tickets));
  return pool;
}

/** One client request's side of its calls to FastCGI servers. */
class Forwarding implements FastCgiRequest {
  readonly body: FastCgiRequest["body"];
  readonly isSafe: boolean;
  readonly page: string;
  attempt: Attempt = { address: "", startedAt: 0 };
  hasClientLeft = false;

  constructor(readonly exchange: Exchange, readonly settings: FastCgiSettings, readonly params: Params) {
    this.body = settings.fastcgi_pass_request_body ? exchange.body : undefined;
    this.isSafe = SAFE_METHODS.has(exchange.method);
    this.page = `${exchange.request.host} ${exchange.uri} ${exchange.request.path}`;
  }

  bufferLimits({ headers }: CgiHead): BufferLimits {
    const { fastcgi_buffers: buffers, fastcgi_temp_path: folder, ...settings } = this.settings;
    const wish = settings.ignoredHeaders?.flat().includes("x-accel-buffering")
      ? undefined
      : headers.find(([name]) => name.toLowerCase() === "x-accel-buffering")?.[1].toLowerCase();
    const inMemory = buffers.count * buffers.size;
    if (!(wish === "yes" || (wish !== "no" && settings.fastcgi_buffering))) {
      return { memoryBytes: Infinity, maxBytes: 0, folder };
    }
    const onDisk = settings.fastcgi_max_temp_file_size;
    return { memoryBytes: onDisk > 0 ? inMemory : Infinity, maxBytes: inMemory + onDisk, folder };
  }

  onStderr(text: string): void {
    this.exchange.log("error", `FastCGI sent in stderr: "${text.trimEnd()}"`);
    const fatal = !this.attempt.answeredAt && this.settings.fatalStderr?.find((part) => text.includes(part));
    if (fatal) throw new UpstreamFailure("invalid_header", `upstream sent "${fatal}" in stderr`);
  }

  onStart(abort: () => void): void {
    const { attempt } = this;
    attempt.connectedAt = Date.now();
    attempt.endedAt = undefined;
    if (this.settings.fastcgi_ignore_client_abort) return;
    this.exchange.request.channel.onClientGone(() =>
      setTimeout(() => {
        if (attempt.endedAt) return;
        this.hasClientLeft = true;
        abort();
      }, GRACE_AFTER_CLOSE_MS)
    );
  }

  onEnd(): void {
    this.attempt.endedAt = Date.now();
  }
}

/** Passes requests to a group of FastCGI servers, trying the next where `fastcgi_next_upstream` allows. */
export class FastCgiPass {
  readonly #buildParams: ReturnType<typeof paramsBuilder>;
  readonly #handleAnswer: ReturnType<typeof answerHandler>;
  readonly #retries: ReadonlySet<string>;
  readonly #options: FastCgiOptions;

  constructor(readonly settings: FastCgiSettings, readonly tickets: SharedArrayBuffer) {
    this.#buildParams = paramsBuilder(settings);
    this.#handleAnswer = answerHandler(settings);
    this.#retries = new Set(settings.retries.flat());
    this.#options = {
      connectTimeout: settings.fastcgi_connect_timeout,
      sendTimeout: settings.fastcgi_send_timeout,
      readTimeout: settings.fastcgi_read_timeout,
      maxHeadSize: Math.max(MIN_HEAD_SIZE, settings.fastcgi_buffer_size),
      keepsConnections: settings.fastcgi_keep_conn,
    };
  }

  async forward(exchange: Exchange, group: UpstreamGroup): Promise<Outcome> {
    if (exchange.request.hasBody) await bufferBody(exchange);
    const forwarding = new Forwarding(exchange, this.settings, this.#buildParams(exchange));
    const startedAt = Date.now();
    const tried: Member[] = [];
    for (let member; (member = group.pick(tried));) {
      tried.push(member);
      const { address } = member.options;
      const attempt: Attempt = forwarding.attempt = { address: address.name, startedAt: Date.now() };
      exchange.note(attemptsOf).push(attempt);
      const mayRetry = (cause: string, wasSent: boolean): boolean =>
        this.#allowsRetry(cause, wasSent && NOT_IDEMPOTENT.has(exchange.method), tried.length, startedAt) &&
        tried.length < group.maxTries;

      let answer: FastCgiAnswer;
      try {
        answer = await callFastCgi(poolFor(address, this.tickets), forwarding, this.#options);
      } catch (error) {
        if (forwarding.hasClientLeft) return CLIENT_LEFT;
        if (!(error instanceof UpstreamFailure)) throw error;
        forwarding.onEnd();
        member.recordFailure();
        attempt.status = exchange.fail(error.status, `${error.message}, upstream: "fastcgi://${address.name}"`);
        if (mayRetry(error.kind, error.wasSent)) continue;
        return error.status;
      }
      const { status } = answer;
      [attempt.answeredAt, attempt.status, attempt.headers] = [Date.now(), status, answer.headers];
      if (status < 400 || !mayRetry(`http_${status}`, true)) {
        member.recordSuccess();
        return this.#handleAnswer(answer, exchange);
      }
      if (status !== 403 && status !== 404) member.recordFailure();
      if (!(answer.body instanceof Uint8Array)) answer.body.close();
    }
    return exchange.fail(502, `no live upstreams in "${group.name}"`);
  }

  #allowsRetry(cause: string, mayHaveActed: boolean, tries: number, startedAt: number): boolean {
    const { fastcgi_next_upstream_tries: maxTries, fastcgi_next_upstream_timeout: timeout } = this.settings;
    const retries = this.#retries;
    return retries.has(cause) && !retries.has("off") && (!mayHaveActed || retries.has("non_idempotent")) &&
      (maxTries === 0 || tries < maxTries) && (timeout === 0 || Date.now() - startedAt < timeout);
  }
}
