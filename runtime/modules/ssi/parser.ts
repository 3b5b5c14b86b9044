/** Splits a page into text and `<!--# command name="value" -->`, however it is cut into pieces. */
const OPENING = "<!--#";
const UNFINISHED_OPENING = /<(?:!-{0,2})?$/;
const SPACE = " \t\r\n";
const MAX_NAME = 32;
const MAX_PARAMETERS = 16;

/** A mistake in a page. It is logged, and the page shows its error message in place of the command. */
export class SsiError extends Error {}

export interface Command {
  name: string;
  /** Values keep their backslashes. */
  parameters: [name: string, value: string][];
}

export type Token = string | Command | SsiError;

/** Takes one character at each step. */
type Reader<T> = Generator<void, T, string>;

function unexpected(character: string): SsiError {
  return new SsiError(`unexpected "${character}" symbol in SSI command`);
}

function* skipSpace(character: string): Reader<string> {
  while (SPACE.includes(character)) character = yield;
  return character;
}

/** Gives the name and the character that ended it. */
function* readName(first: string): Reader<[string, string]> {
  let name = "";
  let character = first;
  for (; !SPACE.includes(character) && character !== "-" && character !== "="; character = yield) {
    name += character;
    if (name.length > MAX_NAME) throw new SsiError(`the name "${name}..." in an SSI command is too long`);
  }
  return [name, character];
}

function* readValue(quote: string, maxLength: number): Reader<string> {
  if (quote !== '"' && quote !== "'") throw unexpected(quote);
  let value = "";
  for (let character = yield; character !== quote; character = yield) {
    value += character === "\\" ? character + (yield) : character;
    if (value.length > maxLength) {
      throw new SsiError(`too long value "${value}..." in SSI command; raise "ssi_value_length"`);
    }
  }
  return value;
}

function* readWellFormed(maxValue: number): Reader<Command> {
  const [name, end] = yield* readName(yield* skipSpace(yield));
  const parameters: Command["parameters"] = [];
  for (let character = yield* skipSpace(end); character !== "-"; character = yield* skipSpace(character)) {
    const [key, afterKey] = yield* readName(character);
    character = yield* skipSpace(afterKey);
    if (character !== "=") throw unexpected(character);
    parameters.push([key, yield* readValue(yield* skipSpace(yield), maxValue)]);
    if (parameters.length > MAX_PARAMETERS) throw new SsiError(`too many SSI command parameters: "${name}"`);
    character = yield;
    if (character !== "-" && !SPACE.includes(character)) throw unexpected(character);
  }
  for (const expected of "->") {
    const character = yield;
    if (character !== expected) throw unexpected(character);
  }
  return { name, parameters };
}

/** After a mistake, all up to the next "-->" belongs to the faulty command. */
function* readCommand(maxValue: number): Reader<Command | SsiError> {
  try {
    return yield* readWellFormed(maxValue);
  } catch (error) {
    if (!(error instanceof SsiError)) throw error;
    for (let tail = ""; tail !== "-->";) tail = tail.slice(-2) + (yield);
    return error;
  }
}

export class SsiParser {
  #held = "";
  #reader: Reader<Command | SsiError> | undefined;

  constructor(readonly maxValue: number) {}

  *push(piece: string): Generator<Token> {
    const text = this.#held + piece;
    this.#held = "";
    for (let at = 0; at < text.length;) {
      if (this.#reader) {
        const step = this.#reader.next(text[at++]);
        if (!step.done) continue;
        this.#reader = undefined;
        yield step.value;
        continue;
      }
      const start = text.indexOf(OPENING, at);
      if (start < 0) {
        this.#held = UNFINISHED_OPENING.exec(text.slice(Math.max(at, text.length - OPENING.length)))?.[0] ?? "";
        yield text.slice(at, text.length - this.#held.length);
        return;
      }
      yield text.slice(at, start);
      at = start + OPENING.length;
      this.#reader = readCommand(this.maxValue);
      this.#reader.next();
    }
  }

  /** The text that was held back. A command that the page leaves open is dropped. */
  end(): string {
    return this.#held;
  }
}
