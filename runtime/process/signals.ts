import type { Supervisor } from "./supervisor.ts";

/** SIGHUP reloads and SIGUSR1 reopens the logs. The others drain and exit; a second SIGINT does not wait. */
export function obeySignals(supervisor: Supervisor): void {
  let isStopping = false;
  for (const signal of ["SIGTERM", "SIGQUIT", "SIGINT"] as const) {
    Deno.addSignalListener(signal, () => {
      if (isStopping && signal === "SIGINT") Deno.exit(130);
      isStopping = true;
      supervisor.stop().then(() => Deno.exit(0));
    });
  }
  Deno.addSignalListener("SIGHUP", () => supervisor.reload());
  Deno.addSignalListener("SIGUSR1", () => supervisor.reopenLogs());
}
