/** Tells systemd how the server is doing, for a unit of `Type=notify`. Without one, it does nothing. */
import { encodeUtf8 } from "../common/bytes.ts";
import { RawSocket, unixAddress } from "../common/libc.ts";
import { libcWith } from "../common/open_libc.ts";

const CLOCK_MONOTONIC = 1;
const libc = libcWith({ clock_gettime: { parameters: ["i32", "buffer"], result: "i32" } });

/** Deno's own monotonic clocks count from the start of the process. */
function monotonicMicroseconds(): bigint {
  const time = new BigInt64Array(2);
  libc().clock_gettime(CLOCK_MONOTONIC, time);
  return time[0] * 1_000_000n + time[1] / 1000n;
}

/** Apps and PHP do not inherit it, since they do not speak for the service. */
function takeSocketName(): string | undefined {
  const name = Deno.env.get("NOTIFY_SOCKET");
  Deno.env.delete("NOTIFY_SOCKET");
  return name;
}

export class ServiceManager {
  #socketName: string | undefined;

  /** `onFailure` hears why a message could not be sent. */
  constructor(readonly onFailure: (error: unknown) => void, socketName: string | undefined = takeSocketName()) {
    this.#socketName = socketName;
  }

  /** `status` is what `systemctl status` shows. */
  ready(status = "Serving"): void {
    this.#send("READY=1", `STATUS=${status.split("\n")[0]}`);
  }

  reloading(): void {
    if (this.#socketName) this.#send("RELOADING=1", `MONOTONIC_USEC=${monotonicMicroseconds()}`, "STATUS=Reloading");
  }

  /** It is the last word, even if a reload is still to end. */
  stopping(): void {
    this.#send("STOPPING=1", "STATUS=Finishing the requests in progress");
    this.#socketName = undefined;
  }

  #send(...lines: string[]): void {
    if (!this.#socketName) return;
    const { family, bytes } = unixAddress(encodeUtf8(this.#socketName).replace(/^@/, "\0"));
    let socket: RawSocket | undefined;
    try {
      // A closing zero would count as part of an abstract name.
      socket = new RawSocket({ family, bytes: bytes.subarray(0, -1) }, "datagram");
      socket.send(encodeUtf8(lines.join("\n")));
    } catch (error) {
      this.onFailure(error);
    } finally {
      socket?.close();
    }
  }
}
