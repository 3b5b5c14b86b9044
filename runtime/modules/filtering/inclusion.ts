import { ignore } from "../../common/async.ts";
import type { Reply } from "../../http/reply.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { subrequest } from "../../pipeline/subrequest.ts";
import { type Script, wait } from "./script.ts";
import { Source } from "./source.ts";

/** A subrequest whose body becomes part of another. It starts at once, and its owner must close it. */
export class Inclusion {
  readonly exchange: Exchange;
  readonly #reply: Reply | null | Promise<Reply | null>;

  constructor(parent: Exchange, uri: string, args: string) {
    ({ exchange: this.exchange, reply: this.#reply } = subrequest(parent, uri, args));
  }

  *open(): Script<Source> {
    const reply = yield* wait(this.#reply);
    if (!reply) throw new Error(`the subrequest for "${this.exchange.uri}" closed the connection`);
    return new Source(reply);
  }

  /** Whether, once open, its body is an error or redirect page of this server's. */
  get hasFailed(): boolean {
    return this.exchange.errorStatus >= 300 || this.exchange.isOnErrorPage;
  }

  close(): void {
    if (this.#reply instanceof Promise) this.#reply.then((reply) => reply?.discard(), ignore);
    else this.#reply?.discard();
  }
}
