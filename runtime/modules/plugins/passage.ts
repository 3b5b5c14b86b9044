/** One request's passage through a chain of plugins, to its content and back. */
import { encodeUtf8 } from "../../common/bytes.ts";
import { Deadline } from "../../common/deadline.ts";
import { stackOf } from "../../common/errors.ts";
import { Reply } from "../../http/reply.ts";
import { CLIENT_LEFT, CLOSE_WITHOUT_ANSWER, HttpError } from "../../http/status.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { runInside } from "../../pipeline/run.ts";
import { ChainRun, type Link } from "../../plugins/chain.ts";
import { envOf } from "../app/request.ts";
import { attemptsOf } from "../passing/attempts.ts";
import { replyFromPlugin, ShownReply } from "./shown_reply.ts";
import { ShownRequest } from "./shown_request.ts";

/** An `error_page` could lead to the very content that a plugin guards, so the built-in page is sent. */
function withoutErrorPage(exchange: Exchange, status: number): number {
  exchange.isOnErrorPage = true;
  return status;
}

export async function passThrough(
  links: readonly Link[],
  exchange: Exchange,
  timeoutMs: number,
): Promise<Reply | number> {
  try {
    return await new Passage(exchange, links, timeoutMs).outcome();
  } catch (error) {
    const status = error instanceof HttpError ? error.status : 500;
    const cause = error instanceof HttpError ? error.message : `a plugin's answer cannot be sent: ${stackOf(error)}`;
    exchange.log(status === 413 || status === 500 ? "error" : "info", encodeUtf8(cause));
    return withoutErrorPage(exchange, status);
  }
}

class Passage {
  /** Set once the outcome is decided. Whatever is still running then must leave the exchange alone. */
  isOver = false;
  readonly #request: ShownRequest;
  readonly #chain: ChainRun;
  readonly #late = Promise.withResolvers<undefined>();
  readonly #deadline: Deadline;
  #isInContent = false;
  /** Null if the content wants the connection closed without an answer. */
  #content: ShownReply | null | undefined;

  constructor(readonly exchange: Exchange, links: readonly Link[], readonly timeoutMs: number) {
    this.#request = new ShownRequest(exchange);
    this.#deadline = new Deadline(() => this.#late.resolve(undefined));
    // An upload has its own timeout, so the plugins' starts again with each piece.
    this.#request.raw.onProgress = () => this.#isInContent || this.#deadline.arm(timeoutMs);
    this.#chain = new ChainRun(links, this.#request.raw, {
      env: envOf(exchange),
      content: (request) => this.#runContent(request),
      report: ({ name }, error) => this.#report(name, `failed: ${stackOf(error)}`),
    });
  }

  async outcome(): Promise<Reply | number> {
    const { exchange } = this;
    try {
      this.#deadline.arm(this.timeoutMs);
      const response = await Promise.race([this.#chain.run(), this.#late.promise]);
      this.isOver = true;
      if (this.#isInContent) this.#abandonContent();
      if (this.#request.raw.bodyFailure) throw this.#request.raw.bodyFailure;
      if (this.#content === null) return exchange.status || CLOSE_WITHOUT_ANSWER;
      if (response) return await this.#replyOf(response);
      this.#report(this.#chain.current.name, `did not finish within ${this.timeoutMs} ms`);
      this.#request.raw.abort();
      return withoutErrorPage(exchange, 504);
    } finally {
      this.#deadline.release();
    }
  }

  #abandonContent(): void {
    const { exchange } = this;
    // The content may be reading the request's body, so the connection cannot carry another.
    exchange.endsConnection = true;
    exchange.note(attemptsOf).at(-1)?.call?.abort(new HttpError(CLIENT_LEFT, "a plugin did not wait for the upstream"));
  }

  #report(name: string, problem: string): void {
    // A plugin that stumbles over the client's bad body is not to blame.
    if (!this.#request.raw.bodyFailure) this.exchange.log("error", encodeUtf8(`plugin "${name}" ${problem}`));
  }

  async #runContent(request: Request): Promise<Response> {
    const { exchange } = this;
    if (!this.isOver) await this.#request.settleBody(request);
    if (this.isOver) throw new Error("next() was called after the request had been answered");
    const first = this.#request.applyChanges(request);
    this.#isInContent = true;
    this.#deadline.disarm();
    const reply = await runInside(exchange, first, this);
    this.#isInContent = false;
    this.#deadline.arm(this.timeoutMs);
    this.#content = reply && new ShownReply(reply, exchange);
    return this.#content?.response ?? new Response(null, { status: CLIENT_LEFT });
  }

  async #replyOf(response: Response): Promise<Reply | number> {
    const { exchange } = this;
    if (this.#content) return await this.#content.replyOf(response, this.#chain.hasContentBody);
    // On the way to an error page the request may be one that a policy has refused.
    if (exchange.errorStatus >= 400 && response.ok) return withoutErrorPage(exchange, exchange.errorStatus);
    exchange.errorStatus = 0;
    exchange.redirectTarget = "";
    const reply = await replyFromPlugin(response, exchange);
    if (reply.body instanceof Uint8Array && response.body) reply.length = reply.body.length;
    return reply;
  }
}
