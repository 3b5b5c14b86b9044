/** The part of `ws` that bext uses. @types/ws would bring in @types/node, whose globals clash with Deno's. */
import type { Buffer } from "node:buffer";
import type { Duplex } from "node:stream";

export interface WebSocket {
  readonly OPEN: number;
  readonly readyState: number;
  readonly bufferedAmount: number;
  on(type: "message", listener: (data: Buffer, isBinary: boolean) => void): void;
  on(type: "ping", listener: (data: Buffer) => void): void;
  on(type: "error", listener: (error: Error) => void): void;
  on(type: "close", listener: (code: number, reason: Buffer) => void): void;
  send(data: string | Uint8Array | Blob, done: () => void): void;
  ping(): void;
  pong(data: Buffer, mask: boolean, done: () => void): void;
  close(code: number | undefined, reason: string): void;
  terminate(): void;
}

export class WebSocketServer {
  constructor(options: { noServer: true; clientTracking: boolean; autoPong: boolean; maxPayload: number });
  handleUpgrade(
    request: { method: string; url: string; headers: Record<string, string> },
    stream: Duplex,
    head: Buffer,
    onOpen: (socket: WebSocket) => void,
  ): void;
}
