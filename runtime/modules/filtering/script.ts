/**
 * Filters that edit text are written as generators. They run only as far as the client reads, and unlike async
 * generators they make no promise while their input is at hand.
 */
import { ignore, type MaybePromise } from "../../common/async.ts";
import { fromByteString, toByteString } from "../../common/bytes.ts";
import type { BodyStream, Reply } from "../../http/reply.ts";
import { Source } from "./source.ts";

const PIECE_SIZE = 32 * 1024;

/** Yields byte strings to send, and promises to wait for. */
export type Script<Result = void> = Generator<string | Promise<void>, Result, void>;

/** A script's `await`. */
export function* wait<T>(value: MaybePromise<T>): Script<T> {
  if (!(value instanceof Promise)) return value;
  let result: T | undefined;
  yield value.then((settled: T) => void (result = settled));
  return result as T;
}

/** The next piece as a byte string, or null at the end. */
export function* readText(source: BodyStream): Script<string | null> {
  const piece = yield* wait(source.read());
  return piece && toByteString(piece);
}

export function* copy(source: BodyStream): Script {
  for (let text; (text = yield* readText(source)) !== null;) yield text;
}

class ScriptedBody implements BodyStream {
  /** What the next read must wait for, or fail with. */
  #obstacle: Promise<void> | undefined;

  constructor(readonly script: Script, readonly source: BodyStream) {}

  read(): MaybePromise<Uint8Array | null> {
    const text = this.#obstacle ? "" : this.#advance();
    if (text !== "") return fromByteString(text);
    return this.#obstacle?.then(() => {
      this.#obstacle = undefined;
      return this.read();
    }) ?? null;
  }

  close(): void {
    this.script.return();
    this.source.close();
  }

  #advance(): string {
    let text = "";
    try {
      while (text.length < PIECE_SIZE && !this.#obstacle) {
        const step = this.script.next();
        if (step.done) break;
        if (typeof step.value === "string") text += step.value;
        else this.#obstacle = step.value;
      }
    } catch (error) {
      this.#obstacle = Promise.reject(error);
    }
    // There may never be another read to take its failure.
    this.#obstacle?.catch(ignore);
    return text;
  }
}

/** The body that `edit` makes of the reply's present one. */
export function editedBody(reply: Pick<Reply, "body" | "length">, edit: (source: BodyStream) => Script): BodyStream {
  const source = new Source(reply);
  return new ScriptedBody(edit(source), source);
}
