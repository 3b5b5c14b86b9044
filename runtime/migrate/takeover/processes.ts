/** Processes, seen through /proc. A pid alone is never trusted, since it may have been given out again. */
import { readdirSync } from "node:fs";
import { sleep } from "../../common/async.ts";
import { systemCause, UserError } from "../../common/errors.ts";

const POLL_MS = 25;

let bootId: string | undefined;

export interface Process {
  pid: number;
  /** The boot, and the moment in it. */
  started: string;
}

/** Empty if the process is gone. */
export function procFile(pid: number | string, name: string): string {
  try {
    return Deno.readTextFileSync(`/proc/${pid}/${name}`);
  } catch {
    return "";
  }
}

function statOf(pid: number): { state: string; parent: number; startTime: string } {
  const stat = procFile(pid, "stat");
  const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
  return { state: fields[0], parent: Number(fields[1]), startTime: fields[19] };
}

/** Undefined if it has ended, even if it is still a zombie. */
export function processOf(pid: number): Process | undefined {
  const { state, startTime } = statOf(pid);
  if (["", "Z", "X"].includes(state)) return undefined;
  bootId ??= procFile("sys", "kernel/random/boot_id").trim();
  return { pid, started: `${bootId} ${startTime}` };
}

export function isRunning(process: Process | undefined): boolean {
  return process !== undefined && processOf(process.pid)?.started === process.started;
}

export function isPaused({ pid }: Process): boolean {
  return statOf(pid).state === "T";
}

/**
 * Anyone can give nginx's title to a set-uid program, and a container's root is a stranger too. Their word on which
 * binary to run must not be taken. `status` is the text of /proc/PID/status.
 */
export function isOwnStatus(status: string, uid: number | null): boolean {
  return status.includes(`\nUid:\t${uid}\t${uid}\t`) && !/^NSpid:\t\d+\t/m.test(status);
}

export function isOwnUsers({ pid }: Process): boolean {
  return isOwnStatus(procFile(pid, "status"), Deno.uid());
}

/** The command line, where nginx says what each of its processes is doing. */
export function titleOf({ pid }: Pick<Process, "pid">): string {
  return procFile(pid, "cmdline").replaceAll("\0", " ").trim();
}

export function processesWhere(isWanted: (pid: number) => boolean): Process[] {
  const pids = readdirSync("/proc").map(Number).filter((pid) => pid > 0 && isWanted(pid));
  return pids.flatMap((pid) => processOf(pid) ?? []);
}

export function childrenOf(parent: Process): Process[] {
  if (!isRunning(parent)) return [];
  // Not every kernel has this list.
  const listed = procFile(parent.pid, `task/${parent.pid}/children`).match(/\d+/g);
  if (listed) return listed.flatMap((pid) => processOf(Number(pid)) ?? []);
  return processesWhere((pid) => statOf(pid).parent === parent.pid);
}

export function namedByPidFile(path: string): Process | undefined {
  try {
    return processOf(Number(Deno.readTextFileSync(path).trim()));
  } catch {
    return undefined;
  }
}

/** Does nothing if the process has ended. */
export function signal(process: Process, name: Deno.Signal): void {
  try {
    if (isRunning(process)) Deno.kill(process.pid, name);
  } catch (error) {
    if (isRunning(process)) throw new UserError(`cannot send ${name} to ${process.pid} (${systemCause(error)})`);
  }
}

/** Resolves to whether it came true in time. */
export async function comesTrue(limitMs: number, condition: () => boolean, pollMs = POLL_MS): Promise<boolean> {
  for (const giveUpAt = performance.now() + limitMs; !condition(); await sleep(pollMs)) {
    if (performance.now() > giveUpAt) return false;
  }
  return true;
}
