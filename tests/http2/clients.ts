/** Two HTTP/2 clients without TLS: one that behaves, and one that sends frames as they are given. */
import { Buffer } from "node:buffer";
import { connect } from "node:http2";
import { deferDestroy } from "../../runtime/http/http2/session.ts";
import { Answer, Client } from "../support/client.ts";

export class Session {
  /** The codes of the GOAWAY frames so far. */
  goaways = [];

  constructor(port) {
    this.session = connect(`http://127.0.0.1:${port}`, { maxSendHeaderBlockLength: 1 << 20 });
    deferDestroy(this.session);
    this.session.on("error", () => {}).on("goaway", (code) => this.goaways.push(code));
  }

  /** Leaves the stream open for a body. Its `answer` is an Answer, which has `resetWith` if it was cut off. */
  open(path, { method = "GET", headers = {}, endStream = false } = {}) {
    const stream = this.session.request({ ":method": method, ":path": path, ":authority": "localhost", ...headers }, {
      endStream,
    });
    const [fields, pieces] = [[], []];
    let [status, trailers] = [];
    stream.on("error", () => {}).on("data", (piece) => pieces.push(piece));
    stream.on("trailers", (all) => trailers = Object.fromEntries(Object.entries(all)));
    stream.on("response", (head, _flags, raw) => {
      status = head[":status"];
      for (let i = 2; i < raw.length; i += 2) fields.push([raw[i], raw[i + 1]]);
    });
    // Deno's client never closes a stream whose upload was stopped.
    const answer = new Promise((resolve) => stream.on("close", resolve).on("end", () => setImmediate(resolve))).then(
      () =>
        Object.assign(new Answer(`HTTP/2 ${status}`, fields, Buffer.concat(pieces)), {
          trailers,
          resetWith: stream.rstCode || undefined,
        }),
    );
    return Object.assign(stream, { answer, pieces });
  }

  request(path, { body, ...options } = {}) {
    const stream = this.open(path, { ...options, endStream: body === undefined });
    if (body !== undefined) stream.end(body);
    return stream.answer;
  }

  [Symbol.dispose]() {
    this.session.destroy();
  }
}

export const [DATA, HEADERS, RESET, SETTINGS, PING, GOAWAY, WINDOW, CONTINUATION] = [0, 1, 3, 4, 6, 7, 8, 9];
export const [END_STREAM, END_HEADERS] = [1, 4];
export const CODE = { none: 0, protocol: 1, internal: 2, cancel: 8, calm: 11 };
export const PREFACE = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
export const MAX_WINDOW = 2 ** 31 - 1;

export function word(number) {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(number);
  return bytes;
}

export function frame(type, flags, id, payload = "") {
  const bytes = Buffer.from(payload, "latin1");
  return Buffer.concat([word(bytes.length).subarray(1), Buffer.from([type, flags]), word(id), bytes]);
}

function literal(text) {
  const size = [Math.min(text.length, 127)];
  for (let rest = text.length - 127; rest >= 0; rest = rest < 128 ? -1 : rest >> 7) {
    size.push(rest < 128 ? rest : rest % 128 + 128);
  }
  return String.fromCharCode(...size) + text;
}

/** The frames of a request's head. `fields` are pairs. */
export function head(id, path, { method = "GET", authority = "localhost", fields = [], hasBody = false } = {}) {
  const all = [[":method", method], [":scheme", "http"], [":path", path], [":authority", authority], ...fields];
  const block = all.filter(([, value]) => value !== null).map(([n, v]) => `\0${literal(n)}${literal(v)}`).join("");
  const parts = block.match(/[^]{1,16384}/g);
  return Buffer.concat(parts.map((part, index) => {
    const flags = (index === parts.length - 1 ? END_HEADERS : 0) | (index === 0 && !hasBody ? END_STREAM : 0);
    return frame(index === 0 ? HEADERS : CONTINUATION, flags, id, part);
  }));
}

export class FrameClient extends Client {
  /** All that has been read. */
  frames = [];

  static async connect(port, { window } = {}) {
    const client = new FrameClient(await Deno.connect({ hostname: "127.0.0.1", port }));
    const settings = window === undefined ? "" : Buffer.concat([Buffer.from([0, 4]), word(window)]);
    await client.sendAll(PREFACE, frame(SETTINGS, 0, 0, settings));
    await client.until(({ type }) => type === SETTINGS);
    await client.send(frame(SETTINGS, 1, 0));
    return client;
  }

  sendAll(...parts) {
    return this.send(Buffer.concat(parts.map((part) => Buffer.from(part, "latin1"))));
  }

  /** Reads up to the first frame that passes. Undefined if the connection closes first. */
  async until(isWanted) {
    for (let start; (start = await this.take(9).catch(() => undefined));) {
      const [type, flags, id] = [start[3], start[4], start.readUInt32BE(5)];
      const payload = await this.take(start.readUIntBE(0, 3));
      const code = type === RESET ? payload.readUInt32BE(0) : type === GOAWAY ? payload.readUInt32BE(4) : undefined;
      const ends = (type === DATA || type === HEADERS) && (flags & END_STREAM) !== 0;
      this.frames.push({ type, flags, id, payload, code, ends });
      if (isWanted(this.frames.at(-1))) return this.frames.at(-1);
    }
  }

  /** Resolves once the server has seen all that was sent before. */
  async roundTrip() {
    await this.send(frame(PING, 0, 0, "12345678"));
    await this.until(({ type }) => type === PING);
  }

  dataOf(stream) {
    const frames = this.frames.filter(({ type, id }) => type === DATA && id === stream);
    return Buffer.concat(frames.map(({ payload }) => payload)).toString("latin1");
  }

  /** The stream's body if it ends well, or else how it was refused. */
  async outcome(stream) {
    const last = await this.until(({ type, id, ends, code }) =>
      (type === GOAWAY && code !== 0) || (id === stream && (ends || type === RESET))
    );
    if (last?.ends) return this.dataOf(stream);
    return last ? `${last.type === RESET ? "reset" : "goaway"} ${last.code}` : "closed";
  }
}
