/** Calls to HTTP, SCGI and uwsgi servers, whose answers are a head and a body with nothing around them. */
import { writeByteString } from "../common/bytes.ts";
import { ChunkedDecoder } from "../http/body_decoder.ts";
import { HttpError } from "../http/status.ts";
import type { UpstreamAddress } from "./address.ts";
import type { Dialect } from "./answer_head.ts";
import { Call, type CallOptions, type UpstreamAnswer, type UpstreamRequest } from "./call.ts";
import { connect } from "./connect.ts";
import type { Connection } from "./connection.ts";
import { UpstreamFailure } from "./failure.ts";
import type { KeepAlivePool } from "./keepalive.ts";
import type { WireRequest } from "./request_writer.ts";

export class PlainRequest implements WireRequest {
  readonly openingSize: number;
  readonly afterPiece: string;
  readonly closing: string;

  /** `opening` is a byte string. */
  constructor(readonly dialect: Dialect, readonly opening: string, readonly isChunked = false) {
    this.openingSize = opening.length;
    this.afterPiece = isChunked ? "\r\n" : "";
    this.closing = isChunked ? "0\r\n\r\n" : "";
  }

  writeOpening(target: Uint8Array): number {
    return writeByteString(target, 0, this.opening);
  }

  beforePiece(size: number): string {
    return this.isChunked ? `${size.toString(16)}\r\n` : "";
  }
}

class PlainCall extends Call {
  #chunks: ChunkedDecoder | undefined;

  constructor(
    connection: Connection,
    protected readonly wire: PlainRequest,
    request: UpstreamRequest,
    options: CallOptions,
    readonly address: UpstreamAddress,
    readonly pool: KeepAlivePool | undefined,
  ) {
    super(connection, request, options, wire.dialect);
  }

  protected get hasAnswerStarted(): boolean {
    return this.bytesReceived > 0;
  }

  protected get isEnded(): boolean {
    return this.#chunks?.isDone ?? this.bodySize === this.expectedSize;
  }

  protected get mayEndAtClose(): boolean {
    const { isBroken, socket } = this.connection;
    return this.expectedSize === Infinity && !this.head?.isChunked && !isBroken && !socket.isClosed;
  }

  protected feed(input: Uint8Array): void {
    this.takeOutput(input);
  }

  protected override takeAfterHead(piece: Uint8Array): void {
    if (!this.head?.isChunked || this.expectedSize === 0 || this.head.status === 101) return super.takeAfterHead(piece);
    const chunks = this.#chunks ??= new ChunkedDecoder();
    const input = { buffer: piece, start: 0, end: piece.length };
    try {
      for (let data; (data = chunks.take(input));) super.takeAfterHead(data);
    } catch (error) {
      throw error instanceof HttpError ? new UpstreamFailure("error", "upstream sent invalid chunked response") : error;
    }
    if (input.start === input.end) return;
    this.hadExtraData = true;
    this.request.onWarning("upstream sent data after final chunk");
  }

  protected release(isInStep: boolean): void {
    const isReusable = isInStep && this.head?.keepsAlive && !this.hadExtraData;
    if (this.pool && isReusable) this.pool.keep(this.address, this.connection);
    else this.connection.close();
  }
}

/** With a pool, the connection is taken from it if possible, and left in it afterwards. */
export function callPlain(
  address: UpstreamAddress,
  wire: PlainRequest,
  request: UpstreamRequest,
  options: CallOptions,
  pool?: KeepAlivePool,
): Promise<UpstreamAnswer> {
  const callOn = (connection: Connection): PlainCall =>
    new PlainCall(connection, wire, request, options, address, pool);
  const callOnNew = async (): Promise<UpstreamAnswer> => await callOn(await connect(address, options)).run();
  const kept = pool?.take(address, options.tls?.identity);
  if (!kept) return callOnNew();
  const call = callOn(kept);
  return call.run().catch((error) =>
    call.metDeadConnection && request.isRepeatable ? callOnNew() : Promise.reject(error)
  );
}
