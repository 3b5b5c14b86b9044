import { view } from "../common/bytes.ts";
import { Deadline } from "../common/deadline.ts";
import type { Stream } from "../common/socket.ts";
import { ClientInput } from "./client_input.ts";
import type { Connection, Endpoint } from "./endpoint.ts";
import { PrefixedStream } from "./prefixed_stream.ts";
import { connectionFor } from "./protocols.ts";
import { readProxyHeader } from "./proxy_protocol.ts";
import type { Peer } from "./request.ts";
import { acceptTls, startsHandshake } from "./tls/accept.ts";

/** A connection from its first byte: the PROXY header, the TLS handshake, and then HTTP. */
export class Accepted implements Connection {
  #http: Connection | undefined;
  /** One deadline covers all that comes before HTTP, so that trickling it gains nothing. */
  #deadline: Deadline | undefined;
  #graceMs: number | undefined;
  #hasSpoken = false;
  #isClosed = false;

  /** `stream` is replaced by the one that TLS makes of it. */
  constructor(private stream: Stream, readonly peer: Peer, readonly findEndpoint: () => Endpoint | undefined) {}

  serve(): Promise<void> {
    const endpoint = this.findEndpoint();
    const http = endpoint?.tls || endpoint?.expectsProxyHeader
      ? this.#open(endpoint)
      : connectionFor(this.stream, this.peer, this.findEndpoint);
    return http instanceof Promise ? this.#serveWhenOpen(http, endpoint) : (this.#http = http).serve();
  }

  drain(graceMs: number): void {
    this.#graceMs = graceMs;
    if (this.#http) this.#http.drain(graceMs);
    else if (!this.#hasSpoken) this.#deadline?.arm(graceMs);
  }

  reloaded(): void {
    this.#http?.reloaded?.();
  }

  close(): void {
    if (this.#http) this.#http.close();
    else if (!this.#isClosed) this.stream.close();
    this.#isClosed = true;
  }

  async #serveWhenOpen(opening: Promise<Connection | undefined>, endpoint: Endpoint | undefined): Promise<void> {
    const deadline = this.#deadline = new Deadline(() => this.close());
    deadline.arm(endpoint?.limits.timeout ?? 0);
    try {
      const http = await opening;
      if (!this.#isClosed) this.#http = http;
    } finally {
      deadline.release();
      if (!this.#http) this.close();
    }
    const served = this.#http?.serve();
    if (this.#graceMs !== undefined) this.#http?.drain(this.#graceMs);
    await served;
  }

  async #open({ expectsProxyHeader }: Endpoint): Promise<Connection | undefined> {
    const input = new ClientInput({ stream: this.stream });
    if (expectsProxyHeader && !await readProxyHeader(input, this.peer)) return;
    if (input.isEmpty && !await input.fill()) return;
    this.#hasSpoken = true;
    const arrived = view(input.buffer, input.start, input.end);
    const endpoint = this.findEndpoint();
    const stream = endpoint?.tls && startsHandshake(arrived)
      ? await acceptTls(this.stream, arrived, this.peer, endpoint.tls, (name) => endpoint.offersHttp2(name))
      : new PrefixedStream(arrived, this.stream);
    return stream && await connectionFor(this.stream = stream, this.peer, this.findEndpoint);
  }
}
