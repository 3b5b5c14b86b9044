import { lookup } from "node:dns/promises";
import { encodeUtf8 } from "../common/bytes.ts";
import { Deadline } from "../common/deadline.ts";
import { systemCause } from "../common/errors.ts";
import { type Stream, TimedSocket } from "../common/socket.ts";
import { hasHostName, type TcpAddress, tcpAddress, type UpstreamAddress } from "./address.ts";
import { Connection } from "./connection.ts";
import { UpstreamFailure } from "./failure.ts";

export interface ConnectOptions {
  connectTimeout: number;
  /** Whether the kernel probes an idle connection. */
  probesIdle: boolean;
}

type Dialled = [stream: Stream, address: string];

/** For a host name in the configuration, the address that last took a connection. */
const lastReached = new WeakMap<TcpAddress, TcpAddress>();

function adviceOn(error: unknown): string {
  if (error instanceof Deno.errors.NotFound) return ": the socket is missing; is its service running?";
  if (error instanceof Deno.errors.PermissionDenied) return `: user ${Deno.uid()} may not use the socket`;
  return error instanceof Deno.errors.ConnectionRefused ? ": nothing listens there" : "";
}

async function dial(address: UpstreamAddress, options: ConnectOptions): Promise<Dialled> {
  if ("path" in address) return [await Deno.connect({ transport: "unix", path: address.path }), address.name];
  const stream = await Deno.connect({ hostname: address.hostname, port: address.port });
  stream.setNoDelay(true);
  if (options.probesIdle) stream.setKeepAlive(true);
  return [stream, address.name];
}

/** Stays with an address while it answers. Otherwise looks the name up again and tries all that it has. */
async function dialByName(named: TcpAddress, options: ConnectOptions): Promise<Dialled> {
  const known = lastReached.get(named);
  const again = known && await dial(known, options).catch(() => undefined);
  if (again) return again;
  let failure: unknown;
  for (const { address } of await lookup(named.hostname, { all: true })) {
    try {
      const candidate = tcpAddress(address, named.port);
      const dialled = await dial(candidate, options);
      lastReached.set(named, candidate);
      return dialled;
    } catch (error) {
      failure = error;
    }
  }
  throw failure;
}

/** Rejects with an UpstreamFailure that names the cause. */
export function connect(address: UpstreamAddress, options: ConnectOptions): Promise<Connection> {
  return new Promise((resolve, reject) => {
    let hasFailed = false;
    const fail = (kind: UpstreamFailure["kind"], message: string): void => {
      hasFailed = true;
      deadline.release();
      if ("hostname" in address) lastReached.delete(address);
      reject(Object.assign(new UpstreamFailure(kind, `${message} while connecting to upstream`), { wasSent: false }));
    };
    const deadline = new Deadline(() => fail("timeout", `upstream timed out after ${options.connectTimeout} ms`));
    deadline.arm(options.connectTimeout);
    (hasHostName(address) ? dialByName(address, options) : dial(address, options)).then(
      ([stream, name]) => {
        deadline.release();
        if (hasFailed) stream.close();
        else resolve(new Connection(new TimedSocket(stream), name));
      },
      (error) =>
        fail("error", `connect() to ${address.name} failed (${encodeUtf8(systemCause(error))})${adviceOn(error)}`),
    );
  });
}
