import { sleep } from "../common/async.ts";
import { withDirectWrites } from "../common/direct_stream.ts";
import type { AcceptEvents, Binding, StopAccepting } from "./binding.ts";
import { takesFromReserve } from "./descriptor_reserve.ts";
import type { Ends } from "./request.ts";

const ACCEPT_RETRY_MS = 100;

/**
 * Opens the process's one socket for this address, or joins it. `loadBalanced` is what `deno serve --parallel` uses.
 * Unlike with `reusePort`, queued connections outlive a worker, a worker can join after root is dropped, and a port
 * that another process holds is an error.
 */
export function openSocket({ hostname, port, backlog }: Binding): Deno.TcpListener {
  const options = { hostname, port, tcpBacklog: backlog, loadBalanced: true };
  return Deno.listen(options);
}

function plainAddress(hostname: string): string {
  return hostname.startsWith("::ffff:") && hostname.includes(".") ? hostname.slice(7) : hostname;
}

function endsOf({ remoteAddr, localAddr }: Deno.TcpConn): Ends {
  return {
    remoteAddress: plainAddress(remoteAddr.hostname),
    remotePort: remoteAddr.port,
    localAddress: plainAddress(localAddr.hostname),
    localPort: localAddr.port,
  };
}

export function acceptTcp(binding: Binding, events: AcceptEvents): StopAccepting {
  const joined = binding.standIns?.map((hostname) => ({ ...binding, hostname, port: 0 })) ?? [binding];
  const stops = joined.map((each) => acceptFrom(openSocket(each), events));
  return async () => void await Promise.all(stops.map((stop) => stop()));
}

function acceptFrom(socket: Deno.TcpListener, events: AcceptEvents): StopAccepting {
  let isOpen = true;

  function take(stream: Deno.TcpConn): void {
    if (takesFromReserve(stream)) {
      stream.close();
      throw new Error("Too many open files, and the last are kept for those who are connected");
    }
    try {
      stream.setNoDelay(true);
    } catch {
      return stream.close();
    }
    events.onConnection(withDirectWrites(stream), endsOf(stream));
  }

  async function acceptAll(): Promise<void> {
    while (isOpen) {
      try {
        take(await socket.accept());
      } catch (error) {
        // A client that resets before it is accepted is no fault of ours. Running out of descriptors is.
        const isClientGone = error instanceof Deno.errors.NotConnected ||
          error instanceof Deno.errors.ConnectionAborted;
        if (!isOpen || isClientGone) continue;
        events.onError(error);
        await sleep(ACCEPT_RETRY_MS);
      }
    }
  }

  const accepting = acceptAll();
  return () => {
    isOpen = false;
    socket.close();
    return accepting;
  };
}
