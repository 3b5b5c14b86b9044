/** An HTTP client that sends bytes as they are given and shows them as they came. Strings are one character a byte. */
import { Buffer } from "node:buffer";
import { brotliDecompressSync, gunzipSync, zstdDecompressSync } from "node:zlib";

export class Answer {
  constructor(statusLine, headers, bytes) {
    Object.assign(this, { statusLine, headers, bytes, status: Number(statusLine.split(" ")[1]) });
  }

  all(name) {
    return this.headers.filter(([other]) => other.toLowerCase() === name.toLowerCase()).map(([, value]) => value);
  }

  header(name) {
    return this.all(name)[0];
  }

  get content() {
    const decode =
      { gzip: gunzipSync, br: brotliDecompressSync, zstd: zstdDecompressSync }[this.header("content-encoding")];
    return decode && this.bytes.length > 0 ? decode(this.bytes) : this.bytes;
  }

  get text() {
    return this.content.toString("utf8");
  }

  get json() {
    return JSON.parse(this.text);
  }
}

export class Client {
  #input = Buffer.alloc(0);

  constructor(connection) {
    this.connection = connection;
  }

  static async connect(port, hostname = "127.0.0.1") {
    return new Client(await Deno.connect({ hostname, port }));
  }

  async send(data) {
    const bytes = typeof data === "string" ? Buffer.from(data, "latin1") : data;
    for (let sent = 0; sent < bytes.length;) sent += await this.connection.write(bytes.subarray(sent));
  }

  async #fill() {
    const buffer = Buffer.allocUnsafe(256 * 1024);
    const size = await this.connection.read(buffer).catch(() => null);
    if (size !== null) this.#input = Buffer.concat([this.#input, buffer.subarray(0, size)]);
    return size !== null;
  }

  async take(size) {
    const pieces = [];
    for (let left = size; left > 0;) {
      if (this.#input.length === 0 && !await this.#fill()) {
        if (size === Infinity) break;
        throw new Error("the connection closed in the middle of an answer");
      }
      pieces.push(this.#input.subarray(0, Math.min(left, this.#input.length)));
      left -= pieces.at(-1).length;
      this.#input = this.#input.subarray(pieces.at(-1).length);
    }
    return Buffer.concat(pieces);
  }

  /** Undefined if the connection closes first. */
  async takeUntil(ending) {
    while (!this.#input.includes(ending)) if (!await this.#fill()) return undefined;
    return (await this.take(this.#input.indexOf(ending) + ending.length)).toString("latin1").slice(0, -ending.length);
  }

  /** Undefined if the connection closes without an answer. */
  async head() {
    const [statusLine, ...lines] = (await this.takeUntil("\r\n\r\n"))?.split("\r\n") ?? [];
    return statusLine &&
      new Answer(statusLine, lines.map((line) => /^(.*?): ?(.*)$/s.exec(line).slice(1)), Buffer.alloc(0));
  }

  /** Empty for the last one. */
  async chunk() {
    const line = await this.takeUntil("\r\n");
    if (line === undefined) throw new Error("the connection closed in the middle of an answer");
    return (await this.take(parseInt(line, 16) + 2)).subarray(0, -2);
  }

  async body(answer) {
    if (answer.header("transfer-encoding") === "chunked") {
      const chunks = [];
      do chunks.push(await this.chunk()); while (chunks.at(-1).length > 0);
      answer.bytes = Buffer.concat(chunks);
    } else answer.bytes = await this.take(Number(answer.header("content-length") ?? Infinity));
    return answer;
  }

  async answer(method = "GET") {
    const answer = await this.head();
    const isBare = !answer || method === "HEAD" || [100, 204, 304].includes(answer.status);
    return isBare ? answer : await this.body(answer);
  }

  async request(target, options) {
    await this.send(formatRequest(target, options));
    return await this.answer(options?.method);
  }

  /** Waits for the server to close, and gives what it sent before. */
  async rest() {
    return (await this.take(Infinity)).toString("latin1");
  }

  [Symbol.dispose]() {
    try {
      this.connection.close();
    } catch { /* closed already */ }
  }
}

export function formatRequest(target, { method = "GET", headers = {}, body, version = "1.1" } = {}) {
  const bytes = Buffer.from(body ?? "");
  const all = { Host: "localhost", ...body !== undefined && { "Content-Length": bytes.length }, ...headers };
  const lines = Object.entries(all).flatMap(([name, value]) =>
    [value ?? []].flat().map((one) => `${name}: ${one}\r\n`)
  );
  return Buffer.concat([Buffer.from(`${method} ${target} HTTP/${version}\r\n${lines.join("")}\r\n`, "latin1"), bytes]);
}

/** One request on a connection of its own. */
export async function request(port, target, options = {}) {
  using client = await Client.connect(port, options.address);
  return await client.request(target, options);
}

export function times(count, make) {
  return Promise.all(Array.from({ length: count }, (_, index) => make(index)));
}
