/** `daemon on`. Deno cannot fork, so the command is started again in the background, and the first one waits for it. */
import { spawn } from "node:child_process";
import { closeSync, openSync } from "node:fs";
import process from "node:process";
import { ownCommand } from "../common/packaging.ts";
import { libc, repoint } from "./system.ts";

/** In the environment of a process that is in the background already. */
export const DAEMON_MARK = "BEXT_IS_DAEMON";
const [STDOUT, STDERR] = [1, 2];

/** Resolves to the exit status for the first process: zero once the server is up, or else the daemon's own. */
export function launchDaemon(args: readonly string[]): Promise<number> {
  const [program, ...ownArgs] = ownCommand();
  const daemon = spawn(program, [...ownArgs, ...args], {
    env: { ...Deno.env.toObject(), [DAEMON_MARK]: "1" },
    stdio: ["ignore", "inherit", "inherit", "ipc"],
    detached: true,
  });
  return new Promise((resolve, reject) => {
    daemon.on("message", () => resolve(0));
    daemon.on("exit", (code) => resolve(code || 1));
    daemon.on("error", reject);
  });
}

/** Whether `launchDaemon` started this process. It is true only once, so that no program which bext starts inherits it. */
export function takeDaemonMark(): boolean {
  const isDaemon = Deno.env.has(DAEMON_MARK);
  Deno.env.delete(DAEMON_MARK);
  return isDaemon;
}

export function reportDaemonUp(): void {
  if (process.connected) process.send?.("up");
}

function fileAt(path: string): string | undefined {
  try {
    const { dev, ino } = Deno.statSync(path);
    return `${dev} ${ino}`;
  } catch {
    return undefined;
  }
}

/** The other descriptors that lead where a standard stream does, each with that stream. */
function copiesOfStreams(): Map<number, number> {
  const streams = new Map([STDOUT, STDERR].map((stream) => [fileAt(`/dev/fd/${stream}`), stream]));
  const copies = new Map<number, number>();
  for (const descriptor of Array.from(Deno.readDirSync("/dev/fd"), ({ name }) => Number(name)).sort((a, b) => a - b)) {
    const file = fileAt(`/dev/fd/${descriptor}`);
    const stream = file === undefined ? undefined : streams.get(file);
    if (descriptor <= STDERR || !stream) continue;
    // Where both lead to one file, standard output was copied first.
    copies.set(descriptor, streams.size === 1 && copies.size === 0 ? STDOUT : stream);
  }
  return copies;
}

/** Where the process prints. Make it before any log is opened: Deno has copies of both streams, found by their file. */
export class StandardStreams {
  readonly #mainCopies = copiesOfStreams();

  /** A script that collects the command's output would otherwise wait for as long as the daemon runs. */
  release(errorLog: number | undefined, logsToStdout: boolean): void {
    // Each worker thread makes copies of its own. A log that goes to /dev/null only looks like one.
    const workerCopies = [...copiesOfStreams()].filter(([copy]) =>
      copy !== errorLog && fileAt(`/dev/fd/${copy}`) !== fileAt("/dev/null")
    );
    const nowhere = openSync("/dev/null", "w");
    if (errorLog !== undefined) libc().dup2(errorLog, STDERR);
    if (!logsToStdout) libc().dup2(errorLog ?? nowhere, STDOUT);
    closeSync(nowhere);
    for (const [copy, stream] of new Map([...workerCopies, ...this.#mainCopies])) repoint(copy, stream);
  }
}
