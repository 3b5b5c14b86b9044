import { toByteString } from "../../common/bytes.ts";
import type { UpstreamMeter } from "../../pipeline/meter.ts";
import { Call, type CallOptions, type UpstreamAnswer, type UpstreamRequest } from "../call.ts";
import type { Connection } from "../connection.ts";
import type { WireRequest } from "../request_writer.ts";
import { endsWithItsAnswer, findOutIfChildIsFree } from "./early_finish.ts";
import type { Pool } from "./pool.ts";
import { type Params, RecordReader, type RecordSink, stdinHeader, writeOpening } from "./records.ts";

/** Connecting costs some 50 microseconds, so after a slower request than this, keeping is all risk and no gain. */
const WORTH_KEEPING_MS = 10;
const MAX_REQUEST_ID = 0xffff;

export interface FastCgiRequest {
  params: Params;
  /** Whether running it twice would do no harm. Only such requests use kept connections. */
  isSafe: boolean;
  /** Undefined: keep a connection where that is known to be safe. */
  keepsConnections: boolean | undefined;
  /** Tells apart the code paths that a server runs: its script and the request's path. */
  page: string;
  meter?: UpstreamMeter;
  onStderr(text: string, hasHead: boolean): void;
}

function usesKeptConnections({ isSafe, keepsConnections }: FastCgiRequest): boolean {
  return isSafe && keepsConnections !== false;
}

class FastCgiCall extends Call implements RecordSink {
  protected readonly wire: WireRequest;
  readonly #records: RecordReader;
  readonly #startedAt = performance.now();

  constructor(
    readonly pool: Pool,
    connection: Connection,
    readonly script: FastCgiRequest,
    request: UpstreamRequest,
    options: CallOptions,
  ) {
    super(connection, request, options, "cgi");
    const id = connection.requestCount;
    this.#records = new RecordReader(id, this);
    this.wire = {
      openingSize: script.params.openingSize,
      writeOpening: (target) => writeOpening(target, id, usesKeptConnections(script), script.params),
      beforePiece: (size) => stdinHeader(id, size),
      afterPiece: "",
      closing: stdinHeader(id, 0),
    };
  }

  onStdout(piece: Uint8Array): void {
    this.takeOutput(piece);
  }

  onStderr(piece: Uint8Array): void {
    this.script.onStderr(toByteString(piece), this.head !== undefined);
  }

  protected get hasAnswerStarted(): boolean {
    return this.#records.hasStarted;
  }

  protected get isEnded(): boolean {
    return this.#records.isEnded;
  }

  protected get mayEndAtClose(): boolean {
    return this.#records.hasClosedStdout;
  }

  protected feed(input: Uint8Array): void {
    this.pool.markAnswered(this.connection);
    this.#records.feed(input);
  }

  protected release(isInStep: boolean): void {
    const { connection, pool, script } = this;
    const { sawStrayBytes, hasClosedStdout } = this.#records;
    const isVouchedFor = script.keepsConnections === true;
    const isWorthKeeping = usesKeptConnections(script) && isInStep && !sawStrayBytes &&
      connection.requestCount < MAX_REQUEST_ID &&
      (isVouchedFor || performance.now() - this.#startedAt < WORTH_KEEPING_MS);
    // PHP never closes its output stream with an empty record, so a server that does cannot finish early as PHP can.
    if (isWorthKeeping && (isVouchedFor || hasClosedStdout || endsWithItsAnswer(script.page))) {
      return pool.release(connection);
    }
    if (isWorthKeeping) findOutIfChildIsFree(connection, script.page);
    else connection.close();
    pool.forget(connection);
  }
}

export async function callFastCgi(
  pool: Pool,
  script: FastCgiRequest,
  request: UpstreamRequest,
  options: CallOptions,
): Promise<UpstreamAnswer> {
  if (usesKeptConnections(script)) {
    const call = new FastCgiCall(pool, await pool.acquire(options, script.meter), script, request, options);
    try {
      return await call.run();
    } catch (error) {
      if (!call.metDeadConnection) throw error;
    }
  }
  return await new FastCgiCall(pool, await pool.acquireNew(options), script, request, options).run();
}
