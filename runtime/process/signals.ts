import { sleep } from "../common/async.ts";
import { onSigusr1 } from "../common/sigusr1.ts";
import type { Supervisor } from "./supervisor.ts";

/** A fast stop waits this long for workers to hand in their last log lines. */
const FAST_STOP_MS = 3000;

/**
 * HUP reloads, USR1 reopens the logs, and QUIT drains and exits. TERM and INT drain too, and a second INT does not wait.
 * In nginx's manner, TERM and INT never wait for a request.
 */
export function obeySignals(supervisor: Supervisor, manner: "bext" | "nginx" = "bext"): void {
  let isStopping = false;
  for (const signal of ["SIGTERM", "SIGQUIT", "SIGINT"] as const) {
    Deno.addSignalListener(signal, async () => {
      const isFast = manner === "nginx" ? signal !== "SIGQUIT" : isStopping && signal === "SIGINT";
      const wasStopping = isStopping;
      isStopping = true;
      if (!isFast) await supervisor.stop();
      else if (!wasStopping) await Promise.race([supervisor.stop(true), sleep(FAST_STOP_MS)]);
      await supervisor.abandon();
      Deno.exit(isFast && manner === "bext" ? 130 : 0);
    });
  }
  Deno.addSignalListener("SIGHUP", () => supervisor.reload());
  onSigusr1(() => supervisor.reopenLogs());
  // Package upgrades send it, and unanswered it would end the process.
  Deno.addSignalListener("SIGUSR2", () => supervisor.log("error", "USR2 is ignored: to change the binary, restart"));
}
