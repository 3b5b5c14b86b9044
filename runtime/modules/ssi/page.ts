import { fromByteString, lowerAscii } from "../../common/bytes.ts";
import type { BodyStream } from "../../http/reply.ts";
import { percentEncode } from "../../http/uri.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { escapeHtml } from "../filtering/html.ts";
import { readText, type Script } from "../filtering/script.ts";
import { Source } from "../filtering/source.ts";
import { checkName, type Parameters, parametersOf, sourceOf } from "./commands.ts";
import { expand, holds, lookUp, sharedStateOf } from "./expressions.ts";
import { type Include, readIncluded, sendIncluded, startInclude } from "./include.ts";
import { type Command, SsiError, SsiParser, type Token } from "./parser.ts";

/** How far commands run ahead of the client, so that includes are fetched side by side. */
const MAX_QUEUED_INCLUDES = 32;
const MAX_QUEUED_TEXT = 64 * 1024;
/** For a block, and for a variable's value. */
const MAX_STORED_TEXT = 1024 * 1024;

const ENCODINGS = new Map<string, (text: string) => string>([
  ["entity", escapeHtml],
  ["url", (text) => percentEncode(text, /[\x00-\x20"#%'<>\\^`{|}\x7f-\xff]/g)],
  ["none", (text) => text],
]);

export interface PageOptions {
  isSilent: boolean;
  maxValue: number;
}

/** The `timefmt` of a request's page. */
export function clockOf(): { format: string } {
  return { format: "%A, %d-%b-%Y %H:%M:%S %Z" };
}

function stored(text: string): string {
  if (text.length > MAX_STORED_TEXT) throw new Error(`an SSI block or variable is over ${MAX_STORED_TEXT} bytes`);
  return text;
}

/** Carries out the commands of one page. */
export class SsiPage {
  readonly #queue: (string | Include)[] = [];
  #queuedText = 0;
  #queuedIncludes = 0;
  #mustDrain = false;
  #errorMessage = "[an error occurred while processing the directive]";
  #encode = escapeHtml;
  /** The open `if`. As in nginx, they do not nest. */
  #condition: { isTaken: boolean; wasTaken: boolean; hasElse: boolean } | undefined;
  #block: { name: string; text: string } | undefined;

  constructor(readonly exchange: Exchange, readonly options: PageOptions) {}

  *render(source: BodyStream): Script {
    const parser = new SsiParser(this.options.maxValue);
    try {
      for (let piece; (piece = yield* readText(source)) !== null;) {
        for (const token of parser.push(piece)) {
          this.#take(token);
          if (this.#mustDrain) yield* this.#drain();
        }
        yield* this.#drain();
      }
      this.#take(parser.end());
      yield* this.#drain();
    } finally {
      for (const item of this.#queue) if (typeof item !== "string") item.inclusion.close();
    }
  }

  *#drain(): Script {
    for (; this.#queue.length > 0; this.#queue.shift()) {
      const [item] = this.#queue;
      if (typeof item === "string") yield item;
      else yield* this.#finishInclude(item);
    }
    this.#queuedText = this.#queuedIncludes = 0;
    this.#mustDrain = false;
  }

  *#finishInclude(include: Include): Script {
    const { inclusion, variable, stub = "" } = include;
    if (variable !== undefined) sharedStateOf(this.exchange).variables.set(variable, yield* readIncluded(inclusion));
    else if (yield* sendIncluded(include)) {
      yield* new SsiPage(inclusion.exchange, this.options).render(
        new Source({ body: fromByteString(stub), length: -1 }),
      );
    }
    inclusion.close();
  }

  get #isSkipping(): boolean {
    return this.#condition?.isTaken === false;
  }

  #send(text: string): void {
    if (text !== "") this.#queue.push(text);
    this.#queuedText += text.length;
    this.#mustDrain ||= this.#queuedText >= MAX_QUEUED_TEXT;
  }

  #take(token: Token): void {
    try {
      if (token instanceof SsiError) throw token;
      if (typeof token !== "string") checkName(token);
      if (this.#block) this.#record(this.#block, token);
      else if (typeof token !== "string") this.#run(token);
      else if (!this.#isSkipping) this.#send(token);
    } catch (error) {
      if (!(error instanceof SsiError)) throw error;
      this.exchange.log("error", error.message);
      if (!this.options.isSilent) this.#send(this.#errorMessage);
    }
  }

  #record(block: { name: string; text: string }, token: string | Command): void {
    if (typeof token === "string" || token.name !== "endblock") {
      block.text = stored(block.text + (typeof token === "string" ? token : sourceOf(token)));
      return;
    }
    const { blocks } = sharedStateOf(this.exchange);
    if (!blocks.has(block.name)) blocks.set(block.name, block.text);
    this.#block = undefined;
  }

  #run(command: Command): void {
    const { name } = command;
    if (name === "elif" || name === "else" || name === "endif") return this.#branch(name, parametersOf(command));
    if (this.#isSkipping) return;
    const { exchange } = this;
    const parameters = parametersOf(command);
    switch (name) {
      case "if":
        return this.#branch(name, parameters);
      case "echo":
        return this.#echo(parameters);
      case "include":
        return this.#include(parameters);
      case "block":
        this.#block = { name: parameters.name ?? "", text: "" };
        break;
      case "config":
        this.#errorMessage = parameters.errmsg ?? this.#errorMessage;
        if (parameters.timefmt !== undefined) exchange.note(clockOf).format = parameters.timefmt;
        break;
      case "set": {
        const value = stored(expand(parameters.value ?? "", exchange));
        sharedStateOf(exchange).variables.set(lowerAscii(parameters.var ?? ""), value);
      }
    }
  }

  #branch(name: string, { expr }: Parameters): void {
    const open = this.#condition;
    if (name === "if" ? open : !open || (open.hasElse && name !== "endif")) {
      throw new SsiError(`invalid context of SSI command: "${name}"`);
    }
    if (name === "endif") this.#condition = undefined;
    else {
      const isTaken = !open?.wasTaken && (expr === undefined || holds(expr, this.exchange));
      this.#condition = { isTaken, wasTaken: isTaken || open?.wasTaken === true, hasElse: name === "else" };
    }
  }

  /** An encoding holds for the echoes after it too. */
  #echo({ var: name = "", default: fallback = "(none)", encoding }: Parameters): void {
    const value = lookUp(name, this.exchange) ?? fallback;
    if (value === "") return;
    if (encoding !== undefined) {
      const encode = ENCODINGS.get(encoding);
      if (encode) this.#encode = encode;
      else this.exchange.log("error", `unknown encoding "${encoding}" in the "echo" command`);
    }
    this.#send(this.#encode(value));
  }

  #include(parameters: Parameters): void {
    const include = startInclude(parameters, this.exchange);
    this.#queue.push(include);
    this.#mustDrain ||= include.isAwaited || ++this.#queuedIncludes === MAX_QUEUED_INCLUDES;
  }
}
