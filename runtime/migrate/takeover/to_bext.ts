/** The steps from nginx to bext. Those after its start can be taken twice, so an interrupted switch can go on. */
import { UserError } from "../../common/errors.ts";
import { ownCommand } from "../../common/packaging.ts";
import type { Entry, Journal } from "./journal.ts";
import { launch, outputOf, startFailure } from "./launch.ts";
import { allListeners, type HeldListeners, listenersOf, nameOf } from "./listeners.ts";
import { flagsOf, type Invocation, isAccepting } from "./nginx.ts";
import { childrenOf, comesTrue, isPaused, isRunning, namedByPidFile, type Process, signal } from "./processes.ts";

export const START_MS = 120_000;
export const SIGNAL_MS = 30_000;

function bextCommand(invocation: Invocation): string[] {
  const { globals = "", pidFile, hasBuiltInPidFile } = invocation;
  const pid = hasBuiltInPidFile ? ` pid ${JSON.stringify(pidFile)};` : "";
  return [...ownCommand(), "nginx", ...flagsOf({ ...invocation, globals: (globals + pid).trim() })];
}

/** bext writes the pid file once every worker accepts. */
export async function bextComesUp({ bext, invocation }: Entry, interruption?: AbortSignal): Promise<boolean> {
  const isUp = (): boolean => isRunning(bext) && namedByPidFile(invocation.pidFile)?.pid === bext?.pid;
  await comesTrue(START_MS, () => isUp() || !isRunning(bext) || interruption?.aborted === true);
  return isUp();
}

export async function startBext(journal: Journal, held: HeldListeners): Promise<void> {
  await launch("bext", bextCommand(journal.entry.invocation), held.sockets, journal);
}

/**
 * Leaves the master stopped, with its sockets, and lets the workers finish. Unlike WINCH, this works with `daemon off`,
 * and when the master goes on, it starts new workers without reading the configuration again.
 */
async function pauseNginx(master: Process): Promise<Process[]> {
  signal(master, "SIGSTOP");
  await comesTrue(SIGNAL_MS, () => isPaused(master) || !isRunning(master), 0);
  const children = childrenOf(master);
  for (const child of children) signal(child, "SIGQUIT");
  return children;
}

/**
 * If it were asked to quit, the master would remove the pid file and the Unix sockets, which are bext's by then. It
 * serves nothing itself, and the workers that are finishing do not need it.
 */
function endMaster(master: Process): void {
  signal(master, "SIGKILL");
}

/** Where sockets cannot be shared. From the moment that they are bound again, connections wait for bext. */
export async function stopAndBind({ nginx, addresses }: Entry, held: HeldListeners): Promise<void> {
  await pauseNginx(nginx);
  endMaster(nginx);
  await held.open(addresses);
}

/** No nginx worker accepts by now, so bext answers if every socket on these addresses is its own. */
function requireBextAlone(bext: Process, { addresses }: Entry): void {
  const all = allListeners();
  const own = listenersOf(isRunning(bext) ? [bext] : [], all);
  for (const name of addresses.map(nameOf)) {
    const there = all.filter((listener) => nameOf(listener) === name);
    if (there.length > 0 && there.every((listener) => own.includes(listener))) continue;
    throw new UserError(isRunning(bext) ? `bext is not alone in listening on ${name}` : "bext has ended");
  }
}

/** Goes on from a bext that has been launched. `checkSites` throws if they are not well. */
export async function completeSwitch(
  journal: Journal,
  checkSites: () => Promise<void>,
  interruption?: AbortSignal,
): Promise<void> {
  const { entry, entry: { nginx, bext } } = journal;
  const isUp = await bextComesUp(entry, interruption);
  interruption?.throwIfAborted();
  if (!bext || !isUp) throw startFailure("bext", outputOf(journal));

  journal.step("pause-nginx");
  const workers = await pauseNginx(nginx);
  if (!await comesTrue(SIGNAL_MS, () => !workers.some(isAccepting))) {
    throw new UserError("a worker of nginx goes on accepting, though it was told to quit");
  }

  journal.step("check-health");
  requireBextAlone(bext, entry);
  await checkSites();
  interruption?.throwIfAborted();

  journal.step("end-nginx");
  requireBextAlone(bext, entry);
  endMaster(nginx);
  await comesTrue(SIGNAL_MS, () => !isRunning(nginx));
  journal.step("taken-over");
}
