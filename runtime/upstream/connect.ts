import { decodeUtf8, encodeUtf8 } from "../common/bytes.ts";
import { Deadline } from "../common/deadline.ts";
import { systemCause } from "../common/errors.ts";
import { TimedSocket } from "../common/socket.ts";
import { hostAndPort, invalid } from "../config/values.ts";
import { UpstreamFailure } from "./failure.ts";

/** `name` is the address as it was written. */
export type UpstreamAddress = { name: string } & ({ path: string } | { hostname: string; port: number });

/** Reads `unix:/path` or `host:port`. */
export function upstreamAddress(name: string, defaultPort?: number): UpstreamAddress {
  if (/^unix:./i.test(name)) return { name, path: decodeUtf8(name.slice(5)) };
  const { host, port = defaultPort } = hostAndPort(name);
  return { name, hostname: host, port: port ?? invalid(name, "host:port, unix:/path or the name of an upstream") };
}

function adviceOn(error: unknown): string {
  if (error instanceof Deno.errors.NotFound) return ": the socket is missing; is its service running?";
  if (error instanceof Deno.errors.PermissionDenied) return `: user ${Deno.uid()} may not use the socket`;
  return error instanceof Deno.errors.ConnectionRefused ? ": nothing listens there" : "";
}

async function dial(address: UpstreamAddress): Promise<Deno.Conn> {
  if ("path" in address) return await Deno.connect({ transport: "unix", path: address.path });
  const stream = await Deno.connect({ hostname: address.hostname, port: address.port });
  stream.setNoDelay(true);
  return stream;
}

/** Rejects with an UpstreamFailure that names the cause. */
export function connect(address: UpstreamAddress, timeout: number): Promise<TimedSocket> {
  return new Promise((resolve, reject) => {
    let hasFailed = false;
    const fail = (kind: UpstreamFailure["kind"], message: string): void => {
      hasFailed = true;
      deadline.release();
      reject(Object.assign(new UpstreamFailure(kind, `${message} while connecting to upstream`), { wasSent: false }));
    };
    const deadline = new Deadline(() => fail("timeout", `upstream timed out after ${timeout} ms`));
    deadline.arm(timeout);
    dial(address).then(
      (stream) => {
        deadline.release();
        if (hasFailed) stream.close();
        else resolve(new TimedSocket(stream));
      },
      (error) =>
        fail("error", `connect() to ${address.name} failed (${encodeUtf8(systemCause(error))})${adviceOn(error)}`),
    );
  });
}
