import { encodeUtf8 } from "../common/bytes.ts";
import { Deadline } from "../common/deadline.ts";
import { messageOf, systemCause } from "../common/errors.ts";
import { type Stream, TimedSocket } from "../common/socket.ts";
import { type TcpAddress, tcpAddress, type UpstreamAddress } from "./address.ts";
import { Connection } from "./connection.ts";
import { UpstreamFailure } from "./failure.ts";

/** How long an address of a host name is left out after it has failed. */
const REST_MS = 10_000;

export interface UpstreamTls {
  /** Stands for all that the handshake depends on. A kept connection serves only requests with the same. */
  identity: string;
  /** Leaves the stream open if it fails. */
  secure(stream: Stream, address: string): Promise<Stream>;
}

export interface ConnectOptions {
  /** Covers the TLS handshake too. */
  connectTimeout: number;
  /** Whether the kernel probes an idle connection. */
  probesIdle: boolean;
  tls?: UpstreamTls;
}

function notConnected(kind: UpstreamFailure["kind"], message: string): UpstreamFailure {
  return Object.assign(new UpstreamFailure(kind, `${message} while connecting to upstream`), { wasSent: false });
}

function adviceOn(error: unknown): string {
  if (error instanceof Deno.errors.NotFound) return ": the socket is missing; is its service running?";
  if (error instanceof Deno.errors.PermissionDenied) return `: user ${Deno.uid()} may not use the socket`;
  return error instanceof Deno.errors.ConnectionRefused ? ": nothing listens there" : "";
}

async function dial(address: UpstreamAddress, options: ConnectOptions): Promise<Stream> {
  if ("path" in address) return await Deno.connect({ transport: "unix", path: address.path });
  const stream = await Deno.connect({ hostname: address.hostname, port: address.port });
  stream.setNoDelay(true);
  if (options.probesIdle) stream.setKeepAlive(true);
  return stream;
}

function connectTo(address: UpstreamAddress, options: ConnectOptions): Promise<Connection> {
  return new Promise((resolve, reject) => {
    let hasFailed = false;
    let inHandshake: Stream | undefined;
    const fail = (kind: UpstreamFailure["kind"], message: string): void => {
      if (!hasFailed) inHandshake?.close();
      hasFailed = true;
      deadline.release();
      reject(notConnected(kind, message));
    };
    const deadline = new Deadline(() => fail("timeout", `upstream timed out after ${options.connectTimeout} ms`));
    deadline.arm(options.connectTimeout);
    const { tls } = options;
    const finish = (stream: Stream): void => {
      deadline.release();
      if (!hasFailed) resolve(new Connection(new TimedSocket(stream), address.name, tls?.identity));
      else stream.close();
    };
    dial(address, options).then(
      (stream) => {
        if (!tls || hasFailed) return finish(stream);
        tls.secure(inHandshake = stream, address.name).then(finish, (error) => fail("error", messageOf(error)));
      },
      (error) =>
        fail("error", `connect() to ${address.name} failed (${encodeUtf8(systemCause(error))})${adviceOn(error)}`),
    );
  });
}

/** A host name in the configuration. Its addresses take turns, and it is looked up again after one has failed. */
class NamedHost {
  #known: TcpAddress[] = [];
  #working: TcpAddress[] = [];
  #staleAt = 0;
  #lookingUp: Promise<void> | undefined;
  #turn = 0;

  constructor(readonly named: TcpAddress) {}

  async connect(options: ConnectOptions): Promise<Connection> {
    if (this.#working.length === 0 || Date.now() >= this.#staleAt) await (this.#lookingUp ??= this.#lookUp());
    const candidates = this.#working;
    const first = this.#turn++;
    let failure: unknown;
    for (let i = 0; i < candidates.length; i++) {
      const address = candidates[(first + i) % candidates.length];
      try {
        return await connectTo(address, options);
      } catch (error) {
        failure = error;
        this.#working = this.#working.filter((other) => other !== address);
        this.#staleAt = Math.min(this.#staleAt, Date.now() + REST_MS);
      }
    }
    throw failure ?? notConnected("error", `host not found: "${this.named.hostname}"`);
  }

  /** If the name cannot be found just now, its last addresses stay. */
  async #lookUp(): Promise<void> {
    // Loading it takes a megabyte in each thread, which most configurations never need.
    const { lookup } = await import("node:dns/promises");
    const found = await lookup(this.named.hostname, { all: true }).catch(() => undefined);
    this.#working = this.#known = found?.map(({ address }) => tcpAddress(address, this.named.port)) ?? this.#known;
    this.#staleAt = Infinity;
    this.#lookingUp = undefined;
  }
}

const namedHosts = new WeakMap<TcpAddress, NamedHost>();

/** Rejects with an UpstreamFailure that names the cause. */
export function connect(address: UpstreamAddress, options: ConnectOptions): Promise<Connection> {
  if ("path" in address || !address.isNamed) return connectTo(address, options);
  const host = namedHosts.get(address) ?? new NamedHost(address);
  namedHosts.set(address, host);
  return host.connect(options);
}
