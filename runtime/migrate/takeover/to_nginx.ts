/** The way back. It goes by what is running, so it works from any step, after a crash, and after a reboot. */
import { UserError } from "../../common/errors.ts";
import type { ListenAddress } from "../../common/listening_socket.ts";
import type { Entry, Journal } from "./journal.ts";
import { launch, outputOf, startFailure } from "./launch.ts";
import { addressesOf, allListeners, type HeldListeners, listenersOf, nameOf } from "./listeners.ts";
import { findRunningNginx, flagsOf, isMaster, isServing, readTree, realBinary, requireLoadable } from "./nginx.ts";
import { isMasquerading } from "./plan.ts";
import {
  childrenOf,
  comesTrue,
  isOwnUsers,
  isRunning,
  namedByPidFile,
  type Process,
  signal,
  titleOf,
} from "./processes.ts";
import { systemctl, type Unit, unitOf } from "./systemd.ts";
import { bextComesUp, SIGNAL_MS, START_MS } from "./to_bext.ts";

/** A master replaces a worker as soon as that has ended, unless the worker is still on a long connection. */
const RESPAWN_MS = 1500;
const RELEASE_MS = 10_000;

export interface WayBack {
  /** "resume": nginx's master is still there. "restart": systemd does it. */
  method: "resume" | "share" | "stop-and-bind" | "start" | "restart";
  nginx?: Process;
  bext?: Process;
  unit?: Unit;
  /** Those that have to be bound anew. */
  unshared: ListenAddress[];
}

function familyOf(process: Process | undefined): Process[] {
  return process && isRunning(process) ? [process, ...childrenOf(process)] : [];
}

/** It may have been restarted since. A stale pid file's stranger is not started this way. */
export function findBext({ bext, invocation, addresses }: Entry): Process | undefined {
  if (isRunning(bext)) return bext;
  const named = namedByPidFile(invocation.pidFile);
  if (!named || isMaster(named) || !isOwnUsers(named) || !/ (nginx|serve)( |$)/.test(titleOf(named))) return undefined;
  const isOurs = listenersOf(familyOf(named)).some((own) =>
    addresses.some((address) => address.port ? address.port === own.port : address.hostname === own.hostname)
  );
  return isOurs ? named : undefined;
}

export async function findMaster({ nginx, invocation }: Entry): Promise<Process | undefined> {
  if (isRunning(nginx)) return nginx;
  return (await findRunningNginx(invocation.configFile).catch(() => undefined))?.master;
}

/** The configuration may have changed since, even into one that only nginx can read. */
function currentAddresses({ invocation, addresses }: Entry): ListenAddress[] {
  try {
    return addressesOf(readTree(invocation));
  } catch {
    return addresses;
  }
}

function borrowWhatIsAllowed(held: HeldListeners, processes: readonly Process[]): void {
  try {
    held.borrowFrom(processes);
  } catch {
    // The rest is bound anew, and the plan says so.
  }
}

/** Changes nothing, but takes hold of the sockets. It throws if nginx could not come back. */
export async function planWayBack(entry: Entry, held: HeldListeners): Promise<WayBack> {
  const [nginx, bext] = [await findMaster(entry), findBext(entry)];
  if (nginx) return { method: "resume", nginx, bext, unit: entry.unit, unshared: [] };
  await requireLoadable(entry.invocation);
  borrowWhatIsAllowed(held, familyOf(bext));
  const missing = held.narrowTo(currentAddresses(entry));
  const unit = bext ? unitOf(bext) : entry.unit;
  // An address that bext never had does not wait for it to stop.
  const isInUse = missing.length > 0 &&
    allListeners().some((listener) =>
      missing.some((address) => address.port ? address.port === listener.port : nameOf(address) === nameOf(listener))
    );
  if (bext && !isInUse && unit?.followsPidFile !== false) return { method: "share", bext, unit, unshared: missing };
  if (!unit) return { method: bext ? "stop-and-bind" : "start", bext, unshared: missing };
  if (!unit.followsPidFile) {
    throw new UserError(`bext now runs as ${unit.name}; first run: systemctl disable --now ${unit.name}`);
  }
  if (isMasquerading()) {
    throw new UserError(`${unit.name} would start bext again; first run: bext nginx masquerade uninstall`);
  }
  return { method: "restart", bext, unit, unshared: missing };
}

/** A bext that finds its pid file claimed leaves that, and the Unix sockets, when it ends. */
function claimPidFile({ invocation }: Entry, owner?: Process): void {
  Deno.writeTextFileSync(invocation.pidFile, owner ? `${owner.pid}\n` : "");
}

async function resume(master: Process): Promise<void> {
  signal(master, "SIGCONT");
  if (!await comesTrue(RESPAWN_MS, () => isServing(master))) signal(master, "SIGHUP");
}

/** Returns when bext has let go of its sockets. Its last requests may take longer. */
async function stopBext(bext: Process): Promise<void> {
  const family = familyOf(bext);
  const listeners = listenersOf(family);
  signal(bext, "SIGQUIT");
  if (await comesTrue(RELEASE_MS, () => listenersOf(family.filter(isRunning), listeners).length === 0)) return;
  // Only the admin listener stays open for as long as there are requests.
  if (listenersOf(family.filter(isRunning), listeners).length < listeners.length) return;
  for (const process of family) signal(process, "SIGKILL");
}

async function bringNginxUp(journal: Journal, held: HeldListeners, way: WayBack): Promise<Process | undefined> {
  const { entry, entry: { invocation } } = journal;
  if (way.nginx) {
    await resume(way.nginx);
    return way.nginx;
  }
  if (way.method === "restart" && way.unit) {
    held.narrowTo([]);
    systemctl("restart", "--", way.unit.name);
    // systemd is content with the pid file, which nginx writes before it takes a master's title.
    await comesTrue(SIGNAL_MS, () => isMaster(namedByPidFile(invocation.pidFile) ?? { pid: 0 }));
    return await findMaster(entry);
  }
  const isInTheWay = way.method === "stop-and-bind" ? way.bext : undefined;
  if (isInTheWay) claimPidFile(entry);
  await Promise.all([isInTheWay && stopBext(isInTheWay), held.open(way.unshared)]);
  return await launch("nginx", [realBinary(invocation.binary), ...flagsOf(invocation)], held.sockets, journal);
}

export async function switchBack(journal: Journal, held: HeldListeners, way: WayBack): Promise<Process> {
  const { bext, unit } = way;
  // One that is still starting would write the pid file after nginx has it back.
  const isStarting = journal.entry.step === "start-bext" && bext?.pid === journal.entry.bext?.pid;
  if (bext && isStarting && !await bextComesUp(journal.entry)) signal(bext, "SIGKILL");

  journal.step("start-nginx");
  journal.note({ bext, unit });
  const earlierOutput = outputOf(journal);
  const master = await bringNginxUp(journal, held, way);
  if (master) await comesTrue(way.nginx ? SIGNAL_MS : START_MS, () => isServing(master) || !isRunning(master));
  if (!master || !isServing(master)) {
    if (bext && isRunning(bext) && way.method === "share") claimPidFile(journal.entry, bext);
    throw startFailure("nginx", outputOf(journal).slice(earlierOutput.length));
  }
  journal.note({ nginx: master });
  if (namedByPidFile(journal.entry.invocation.pidFile)?.pid !== master.pid) claimPidFile(journal.entry, master);

  journal.step("stop-bext");
  if (bext) await stopBext(bext);
  journal.step("rolled-back");
  return master;
}
