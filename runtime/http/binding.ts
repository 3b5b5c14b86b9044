/** What a listener needs from a kind of socket. */
import type { Stream } from "../common/socket.ts";
import { type Ends, UNIX_ADDRESS } from "./request.ts";

export interface Binding {
  /** An IP address, or "unix:" and a path. */
  hostname: string;
  /** Zero for a Unix socket. */
  port: number;
  backlog: number;
  /** Of a Unix socket, once it is held. */
  descriptor?: number;
  /** Of inherited TCP sockets, once they are held: the addresses by which to join them. */
  standIns?: string[];
}

export function isUnix(hostname: string): boolean {
  return hostname.startsWith(UNIX_ADDRESS);
}

export function bindingName({ hostname, port }: Pick<Binding, "hostname" | "port">): string {
  if (isUnix(hostname)) return hostname;
  return hostname.includes(":") ? `[${hostname}]:${port}` : `${hostname}:${port}`;
}

/** A socket that is kept open, without accepting, so that it outlives the workers. */
export interface HeldSocket {
  /** Workers need these in their binding. */
  readonly descriptor?: number;
  readonly standIns?: string[];
  /** If another server shares a Unix socket, its file stays. */
  close(isShared?: boolean): void;
}

export interface AcceptEvents {
  onConnection(stream: Stream, ends: Ends): void;
  onError(error: unknown): void;
}

/** Stops accepting. No connection comes after it has resolved. */
export type StopAccepting = () => Promise<void>;
