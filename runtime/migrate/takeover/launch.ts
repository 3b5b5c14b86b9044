import { existsSync } from "node:fs";
import { ignore } from "../../common/async.ts";
import { UserError } from "../../common/errors.ts";
import { bequeath, type ListeningSocket } from "../../common/listening_socket.ts";
import { DAEMON_MARK } from "../../process/daemon.ts";
import type { Journal } from "./journal.ts";
import { type Process, processOf } from "./processes.ts";
import { moveInto } from "./systemd.ts";

/** It tells its pid, waits for a word, and ends if the command dies first. So the journal names every server that runs. */
const GATE = 'echo $$; exec >&-; read -r word && exec "$@" </dev/null >>"$0" 2>&1';
/**
 * systemd waits for a main process to stop only if that was its own child when it began to follow it. Any other is
 * killed at once, with its requests. nginx is not started this way, since it would then refuse its own upgrades.
 */
const ORPHANED = ["setsid", "--fork"];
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
  const { unit } = journal.entry;
  const [program, ...args] = [...unit && server === "bext" ? ORPHANED : [], "/bin/sh", "-c", GATE, journal.outputFile];
  const child = bequeath(sockets, (env) =>
    new Deno.Command(program, {
      args: [...args, ...command],
      env: server === "bext" ? { ...env, [DAEMON_MARK]: "1" } : env,
      cwd: "/",
      stdin: "piped",
      stdout: "piped",
      stderr: "null",
      detached: true,
    }).spawn());
  const gate = child.stdin.getWriter();
  try {
    const process = processOf(Number(await new Response(child.stdout).text()));
    if (!process) throw new UserError(`no process could be started for ${server}`);
    journal.note({ [server]: process });
    if (unit) moveInto(unit, process);
    await gate.write(new TextEncoder().encode("go\n")).catch(ignore);
    return process;
  } finally {
    child.unref();
    await gate.close().catch(ignore);
  }
}

export function outputOf({ outputFile }: Journal): string {
  return existsSync(outputFile) ? Deno.readTextFileSync(outputFile) : "";
}

export function startFailure(server: string, printed: string): UserError {
  const output = printed.trim().slice(-SHOWN_OUTPUT);
  return new UserError(`${server} did not start${output ? `:\n${output}` : "; see its error log"}`);
}
