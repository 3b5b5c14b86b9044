/** Finds the name that a client asks for, so that its server is known before the library sees the handshake. */
import { toByteString } from "../../common/bytes.ts";

export const HANDSHAKE_RECORD = 22;
const RECORD_HEAD_SIZE = 5;
const MESSAGE_HEAD_SIZE = 4;
const VERSION_AND_RANDOM_SIZE = 34;
const SERVER_NAME_EXTENSION = 0;
const MAX_HELLO_SIZE = 64 * 1024;

function numberAt(bytes: string, at: number, width: number): number {
  let number = 0;
  for (let i = at; i < at + width; i++) number = number * 256 + (bytes.charCodeAt(i) || 0);
  return number;
}

/** Splits off a field that starts with its length. */
function field(bytes: string, width: number): [content: string, rest: string] {
  const end = width + numberAt(bytes, 0, width);
  return [bytes.slice(width, end), bytes.slice(end)];
}

function serverNameIn(hello: string): string {
  const [, afterSessionId] = field(hello.slice(MESSAGE_HEAD_SIZE + VERSION_AND_RANDOM_SIZE), 1);
  const [, afterCiphers] = field(afterSessionId, 2);
  const [, afterCompression] = field(afterCiphers, 1);
  for (let [extensions] = field(afterCompression, 2); extensions !== "";) {
    const [content, rest] = field(extensions.slice(2), 2);
    if (numberAt(extensions, 0, 2) === SERVER_NAME_EXTENSION) return field(field(content, 2)[0].slice(1), 2)[0];
    extensions = rest;
  }
  return "";
}

/** It judges nothing: what is malformed has no name, or a wrong one, and the library then refuses it. */
export class HelloReader {
  /** All that it was fed. */
  received = "";
  #message = "";
  #nextRecord = 0;

  /** Gives the name, which is empty if there is none, or undefined to ask for more. */
  feed(bytes: Uint8Array, size: number = bytes.length): string | undefined {
    const received = this.received += toByteString(bytes, 0, size);
    while (received.length >= this.#nextRecord + RECORD_HEAD_SIZE) {
      if (received.charCodeAt(this.#nextRecord) !== HANDSHAKE_RECORD) return "";
      const start = this.#nextRecord + RECORD_HEAD_SIZE;
      const end = start + numberAt(received, start - 2, 2);
      if (end > MAX_HELLO_SIZE) return "";
      if (received.length < end) break;
      const message = this.#message += received.slice(start, end);
      this.#nextRecord = end;
      if (message.length >= MESSAGE_HEAD_SIZE + numberAt(message, 1, 3)) return serverNameIn(message);
    }
  }
}
