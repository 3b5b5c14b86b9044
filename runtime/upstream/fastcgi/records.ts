/** FastCGI's framing: an eight-byte header, up to 65,535 bytes of content, and padding. */
import { view, writeByteString } from "../../common/bytes.ts";
import { UpstreamFailure } from "../failure.ts";

export const RECORD = { begin: 1, end: 3, params: 4, stdin: 5, stdout: 6, stderr: 7, getValues: 9 } as const;
export const HEADER_SIZE = 8;
export const MAX_CONTENT = 0xffff;

const VERSION = 1;
const RESPONDER = 1;

function writeHeader(target: Uint8Array, at: number, type: number, id: number, length: number): number {
  target[at] = VERSION;
  target[at + 1] = type;
  target[at + 2] = id >> 8;
  target[at + 3] = id;
  target[at + 4] = length >> 8;
  target[at + 5] = length;
  target[at + 6] = target[at + 7] = 0;
  return at + HEADER_SIZE;
}

/** What precedes a piece of the request's body, as a byte string. An empty piece ends the body. */
export function stdinHeader(id: number, length: number): string {
  return String.fromCharCode(VERSION, RECORD.stdin, id >> 8, id & 0xff, length >> 8, length & 0xff, 0, 0);
}

export type Pair = readonly [name: string, value: string];

function sizeOfPair({ 0: name, 1: value }: Pair): number {
  return (name.length < 128 ? 1 : 4) + (value.length < 128 ? 1 : 4) + name.length + value.length;
}

function writeLength(target: Uint8Array, at: number, length: number): number {
  if (length >= 128) {
    target[at++] = 0x80 | length >>> 24;
    target[at++] = length >> 16;
    target[at++] = length >> 8;
  }
  target[at] = length;
  return at + 1;
}

/** Writes pairs as records of one type, and returns the offset after them. PHP cannot read a pair that spans two. */
export function writePairs(
  target: Uint8Array,
  start: number,
  type: number,
  id: number,
  pairs: readonly Pair[],
): number {
  let recordAt = start;
  let at = start + HEADER_SIZE;
  for (const pair of pairs) {
    if (at + sizeOfPair(pair) - recordAt - HEADER_SIZE > MAX_CONTENT) {
      writeHeader(target, recordAt, type, id, at - recordAt - HEADER_SIZE);
      recordAt = at;
      at += HEADER_SIZE;
    }
    at = writeLength(target, writeLength(target, at, pair[0].length), pair[1].length);
    at = writeByteString(target, writeByteString(target, at, pair[0]), pair[1]);
  }
  if (pairs.length === 0) return start;
  writeHeader(target, recordAt, type, id, at - recordAt - HEADER_SIZE);
  return at;
}

/** A request's variables, as byte strings. */
export class Params {
  /** Room for the records that precede the body, even if each pair took one. */
  readonly openingSize: number = 3 * HEADER_SIZE;

  constructor(readonly pairs: readonly Pair[]) {
    for (const pair of pairs) {
      const size = sizeOfPair(pair);
      if (size > MAX_CONTENT) throw new Error(`a FastCGI parameter is larger than ${MAX_CONTENT} bytes`);
      this.openingSize += HEADER_SIZE + size;
    }
  }
}

/** Writes the records that precede a request's body, and returns their size. */
export function writeOpening(target: Uint8Array, id: number, keepsConnection: boolean, params: Params): number {
  const at = writeHeader(target, 0, RECORD.begin, id, 8);
  target.fill(0, at, at + 8);
  target[at + 1] = RESPONDER;
  target[at + 2] = keepsConnection ? 1 : 0;
  return writeHeader(target, writePairs(target, at + 8, RECORD.params, id, params.pairs), RECORD.params, id, 0);
}

export interface RecordSink {
  /** The pieces are valid only during the call. */
  onStdout(piece: Uint8Array): void;
  onStderr(piece: Uint8Array): void;
}

function refuse(what: string): never {
  throw new UpstreamFailure("invalid_header", `upstream sent ${what}`);
}

/** Reads the answer to one request from input that is cut anywhere. */
export class RecordReader {
  hasStarted = false;
  hasClosedStdout = false;
  isEnded = false;
  /** Whether anything came that was not part of this answer. */
  sawStrayBytes = false;
  readonly #header = [0, 0, 0, 0, 0, 0, 0, 0];
  #headerSize = 0;
  /** Zero for a record to pass over. */
  #type = 0;
  #contentLeft = 0;
  #paddingLeft = 0;

  constructor(readonly id: number, readonly sink: RecordSink) {}

  feed(input: Uint8Array): void {
    let at = 0;
    while (at < input.length && !this.isEnded) {
      if (this.#headerSize < HEADER_SIZE) {
        while (this.#headerSize < HEADER_SIZE && at < input.length) this.#header[this.#headerSize++] = input[at++];
        this.#checkHeader();
        if (this.#headerSize < HEADER_SIZE) break;
        this.#startRecord();
      }
      const size = Math.min(this.#contentLeft, input.length - at);
      if (size > 0 && this.#type === RECORD.stdout) this.sink.onStdout(view(input, at, at + size));
      if (size > 0 && this.#type === RECORD.stderr) this.sink.onStderr(view(input, at, at + size));
      const padding = Math.min(this.#paddingLeft, input.length - at - size);
      at += size + padding;
      this.#contentLeft -= size;
      this.#paddingLeft -= padding;
      if (this.#contentLeft + this.#paddingLeft > 0) continue;
      this.#headerSize = 0;
      this.isEnded = this.#type === RECORD.end;
    }
    this.sawStrayBytes ||= at < input.length;
  }

  /** As far as it has come: the stream may end within it, and damage there must not pass for a clean end. */
  #checkHeader(): void {
    const { 0: version, 1: type, 2: idHigh, 3: idLow } = this.#header;
    const size = this.#headerSize;
    if (version !== VERSION) refuse(`unsupported FastCGI protocol version: ${version}`);
    if (size > 1 && type !== RECORD.stdout && type !== RECORD.stderr && type !== RECORD.end) {
      refuse(`invalid FastCGI record type: ${type}`);
    }
    // Passing over such a record could leave a hole in the body.
    const isForeign = size > 2 && idHigh !== this.id >> 8 || size > 3 && idLow !== (this.id & 0xff);
    if (isForeign && this.hasStarted) refuse("a FastCGI record of another request within its answer");
  }

  #startRecord(): void {
    const [, type, idHigh, idLow, lengthHigh, lengthLow, padding] = this.#header;
    // PHP sends what a script prints after fastcgi_finish_request(). It must not reach the next visitor.
    const isOurs = (idHigh << 8 | idLow) === this.id;
    this.#type = isOurs ? type : 0;
    this.#contentLeft = lengthHigh << 8 | lengthLow;
    this.#paddingLeft = padding;
    this.hasStarted ||= isOurs;
    this.sawStrayBytes ||= !isOurs;
    this.hasClosedStdout ||= this.#type === RECORD.stdout && this.#contentLeft === 0;
  }
}
