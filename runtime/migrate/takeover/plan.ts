/** Decides how the ports can change hands, and refuses where they cannot. */
import { systemCause, UserError } from "../../common/errors.ts";
import type { ListenAddress } from "../../common/listening_socket.ts";
import { masqueradeStatus } from "../masquerade/status.ts";
import { addressesOf, HeldListeners, listenersOf, nameOf } from "./listeners.ts";
import { readTree, type RunningNginx } from "./nginx.ts";
import { isRunning, type Process, procFile } from "./processes.ts";
import { type Unit, unitOf } from "./systemd.ts";

export interface Route {
  method: "share" | "stop-and-bind";
  /** Why the sockets are not shared. */
  obstacle?: string;
  addresses: ListenAddress[];
  unit?: Unit;
}

export function isMasquerading(): boolean {
  return masqueradeStatus().state !== "not-installed";
}

/** A daemon leads its own session. Otherwise some program is waiting for it. */
export function isInForeground({ pid }: Process): boolean {
  return /^NSsid:\t(\d+)/m.exec(procFile(pid, "status"))?.[1] !== String(pid);
}

function obstacleToSharing(master: Process): string | undefined {
  try {
    using held = new HeldListeners();
    held.borrowFrom([master]);
  } catch (error) {
    return `this system does not let one process copy another's sockets (pidfd_getfd: ${systemCause(error)})`;
  }
}

/** The file on the disk is what was checked, so it has to be what nginx serves. */
function requireSameAddresses(master: Process, addresses: readonly ListenAddress[]): void {
  const [held, wanted] = [listenersOf([master]), addresses].map((list) => new Set(list.map(nameOf)));
  const [extra, missing] = [held.difference(wanted), wanted.difference(held)].map((names) => [...names].join(", "));
  if (!isRunning(master)) throw new UserError("nginx has ended meanwhile, so nothing was changed");
  if (extra) throw new UserError(`nginx listens on ${extra}, which no http server names; reload nginx first`);
  if (missing) throw new UserError(`nginx does not listen on ${missing} yet; reload nginx first`);
}

export function chooseRoute({ master, invocation }: RunningNginx, mayShare: boolean): Route {
  if (master.pid === 1) {
    throw new UserError("nginx is process 1, and its container would end with it; start that with bext nginx instead");
  }
  const addresses = addressesOf(readTree(invocation));
  requireSameAddresses(master, addresses);
  const obstacle = mayShare ? obstacleToSharing(master) : "--stop-and-bind was given";
  const unit = unitOf(master);
  if (unit && (obstacle || !unit.followsPidFile)) {
    throw new UserError(
      `${obstacle ?? `${unit.name} has no PIDFile`}, so systemd would stop bext along with nginx; ` +
        `instead run: bext nginx masquerade install && systemctl restart ${unit.name}`,
    );
  }
  return { method: obstacle ? "stop-and-bind" : "share", obstacle, addresses, unit };
}
