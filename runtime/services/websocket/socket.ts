/** The app's end of a WebSocket, with the standard interface. It exists before the 101, and has a connection after. */
import { AsyncLocalStorage } from "node:async_hooks";
import { Buffer } from "node:buffer";
import { onDemand } from "../../common/descriptor_room.ts";
import type { Tunnel } from "../../http/reply.ts";
import type { Channel } from "../../http/request.ts";
import type { Connection } from "./connection.ts";
import type { Limits } from "./options.ts";

const loadConnection = onDemand(() => import("./connection.ts"));

const MAX_REASON_BYTES = 123;

type Handler<E> = ((this: WebSocket, event: E) => unknown) | null;

function isSendableCode(code: number): boolean {
  const isRegistered = code >= 1000 && code <= 1014 && (code < 1004 || code > 1006);
  return Number.isInteger(code) && (isRegistered || (code >= 3000 && code <= 4999));
}

/** Bytes are copied, since the caller may reuse its buffer before they are sent. */
function toMessage(data: unknown): string | Uint8Array | Blob {
  if (data instanceof Blob) return data;
  if (ArrayBuffer.isView(data)) return new Uint8Array(data.buffer, data.byteOffset, data.byteLength).slice();
  return data instanceof ArrayBuffer || data instanceof SharedArrayBuffer ? new Uint8Array(data).slice() : String(data);
}

export class ServerSocket extends EventTarget {
  readonly CONNECTING = 0;
  readonly OPEN = 1;
  readonly CLOSING = 2;
  readonly CLOSED = 3;
  readonly extensions = "";
  binaryType: BinaryType = "arraybuffer";
  onopen: Handler<Event> = null;
  onmessage: Handler<MessageEvent> = null;
  onerror: Handler<Event> = null;
  onclose: Handler<CloseEvent> = null;
  /** Events come from the connection's call chain, in which `Bext` would not know the app. */
  readonly #inApp = AsyncLocalStorage.snapshot();
  #connection: Connection | undefined;
  #earlyClose: [code: number | undefined, reason: string] | undefined;
  #isClosed = false;

  constructor(readonly url: string, readonly protocol: string, readonly limits: Limits) {
    super();
    for (const type of ["open", "message", "error", "close"] as const) {
      // Where a package brings in Node's types, a listener is given Node's Event.
      this.addEventListener(type, (event) => (this[`on${type}`] as Handler<Event>)?.call(this, event as Event));
    }
  }

  get readyState(): 0 | 1 | 2 | 3 {
    if (this.#isClosed) return this.CLOSED;
    if (this.#connection) return this.#connection.isOpen ? this.OPEN : this.CLOSING;
    return this.#earlyClose ? this.CLOSING : this.CONNECTING;
  }

  get bufferedAmount(): number {
    return this.#connection?.bufferedAmount ?? 0;
  }

  send(data: string | ArrayBufferLike | Blob | ArrayBufferView): void {
    if (this.readyState === this.CONNECTING) {
      throw new DOMException('the socket is not open yet; send from its "open" event on', "InvalidStateError");
    }
    this.#connection?.send(toMessage(data));
  }

  close(code?: number, reason = ""): void {
    if (code !== undefined && !isSendableCode(code)) {
      throw new DOMException(`${code} is no close code; use 1000, or 3000 to 4999`, "InvalidAccessError");
    }
    if (Buffer.byteLength(reason) > MAX_REASON_BYTES) {
      throw new DOMException(`a close reason has at most ${MAX_REASON_BYTES} bytes`, "SyntaxError");
    }
    if (reason) code ??= 1000;
    if (this.#connection) this.#connection.close(code, reason);
    else this.#earlyClose ??= [code, reason];
  }

  /** Resolves when the connection is over. */
  async run(tunnel: Tunnel, channel: Channel): Promise<void> {
    const { Connection } = await loadConnection();
    const connection = this.#connection = new Connection(tunnel, this.limits, {
      onMessage: (data) => {
        const asBlob = typeof data !== "string" && this.binaryType === "blob";
        this.#fire(new MessageEvent("message", { data: asBlob ? new Blob([data]) : data }));
      },
      onError: (error) => this.#fireError(error),
    });
    channel.onDrain(() => connection.goAway());
    if (this.#earlyClose) connection.close(...this.#earlyClose);
    else this.#fire(new Event("open"));
    this.#end(...await connection.closed);
  }

  /** The 101 will not be sent. */
  cancel(): void {
    this.#fireError(new Error("the request was not answered with the upgrade's response"));
    this.#end(1006, "");
  }

  #end(code: number, reason: string): void {
    this.#isClosed = true;
    this.#fire(new CloseEvent("close", { code, reason, wasClean: code !== 1006 }));
  }

  #fireError(error: Error): void {
    this.#fire(new ErrorEvent("error", { error, message: error.message }));
  }

  #fire(event: Event): void {
    this.#inApp(() => this.dispatchEvent(event));
  }
}
