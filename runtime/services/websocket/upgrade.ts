/** Deno's own `upgradeWebSocket` works only under `Deno.serve`, so importing this file puts bext's in front of it. */
import { currentHandshake, namesWebSocket, Refusal } from "./handshake.ts";

const upgradeUnderDenoServe = Deno.upgradeWebSocket;

function upgradeWebSocket(request: Request, options: Deno.UpgradeWebSocketOptions = {}): Deno.WebSocketUpgrade {
  if (!namesWebSocket(request.headers.get("upgrade"))) throw new Refusal(426, "This route takes WebSockets");
  const handshake = currentHandshake.getStore();
  if (!handshake?.isOpen) return upgradeUnderDenoServe(request, options);
  return { socket: handshake.accept(request.url, options), response: new Response(null, { status: 101 }) };
}

Object.defineProperty(Deno, "upgradeWebSocket", { value: upgradeWebSocket, writable: true, configurable: true });
