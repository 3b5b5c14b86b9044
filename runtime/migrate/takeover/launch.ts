import { spawn } from "node:child_process";
import { ignore } from "../../common/async.ts";
import { UserError } from "../../common/errors.ts";
import { bequeath, type ListeningSocket } from "../../common/listening_socket.ts";
import { DAEMON_MARK } from "../../process/daemon.ts";
import type { Journal } from "./journal.ts";
import { type Process, processOf } from "./processes.ts";
import { moveInto } from "./systemd.ts";

/** It waits for a word, and ends if the command dies first. So no server ever runs that the journal does not name. */
const GATE = 'read -r word && exec "$@" </dev/null >>"$0" 2>&1';
const SHOWN_OUTPUT = 4000;

/** Starts a server on the sockets, in a session of its own, so that it outlives this command and its terminal. */
export async function launch(
  server: "nginx" | "bext",
  command: readonly string[],
  sockets: readonly ListeningSocket[],
  journal: Journal,
): Promise<Process> {
  // After a failure, bext's words are of more use than nginx's silence.
  Deno.writeTextFileSync(journal.outputFile, "", { mode: 0o600, append: server === "nginx" });
  const child = bequeath(sockets, (env) =>
    spawn("/bin/sh", ["-c", GATE, journal.outputFile, ...command], {
      env: server === "bext" ? { ...env, [DAEMON_MARK]: "1" } : env,
      cwd: "/",
      stdio: ["pipe", "ignore", "ignore"],
      detached: true,
    }));
  child.on("error", ignore).unref();
  let word = "";
  try {
    const process = processOf(child.pid ?? 0);
    if (!process) throw new UserError(`no process could be started for ${server}`);
    journal.note({ [server]: process });
    if (journal.entry.unit) moveInto(journal.entry.unit, process);
    word = "go\n";
    return process;
  } finally {
    await new Promise<void>((resolve) => child.stdin.on("error", resolve).end(word, resolve));
  }
}

export function startFailure(server: string, { outputFile }: Journal): UserError {
  const output = Deno.readTextFileSync(outputFile).trim().slice(-SHOWN_OUTPUT);
  return new UserError(`${server} did not start${output ? `:\n${output}` : "; see its error log"}`);
}
