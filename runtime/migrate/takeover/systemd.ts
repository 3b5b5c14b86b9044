/**
 * When a unit's main process ends, systemd reads its `PIDFile` again, and follows the process named there. nginx's own
 * upgrade relies on that, and so does a switch: the successor is in the pid file before its predecessor ends.
 */
import { existsSync } from "node:fs";
import { UserError } from "../../common/errors.ts";
import { type Process, procFile } from "./processes.ts";

export interface Unit {
  name: string;
  cgroup: string;
  followsPidFile: boolean;
}

/** Injected in tests, where no systemd runs. */
export type Systemctl = (...args: string[]) => string;

export const systemctl: Systemctl = (...args) => {
  const { success, stdout, stderr } = new Deno.Command("systemctl", { args, stdin: "null" }).outputSync();
  if (success) return new TextDecoder().decode(stdout);
  throw new UserError(`"systemctl ${args.join(" ")}" failed: ${new TextDecoder().decode(stderr).trim()}`);
};

/** `cgroups` is the text of /proc/PID/cgroup. */
export function unitIn(cgroups: string, pid: number, run: Systemctl): Unit | undefined {
  const [, cgroup, name] = /^(?:0:|\d+:name=systemd):(\/system\.slice\/(?:.*\/)?([^/\n]+\.service))$/m.exec(cgroups) ??
    [];
  if (!name) return undefined;
  const shown = run("show", "--property=MainPID,PIDFile", "--", name);
  // Otherwise it was merely started from some service, such as cron.
  if (!shown.split("\n").includes(`MainPID=${pid}`)) return undefined;
  return { name, cgroup, followsPidFile: /^PIDFile=./m.test(shown) };
}

/** The unit whose main process this is. */
export function unitOf({ pid }: Process): Unit | undefined {
  return existsSync("/run/systemd/system") ? unitIn(procFile(pid, "cgroup"), pid, systemctl) : undefined;
}

/** So that it belongs to the service, and not to the session of whoever typed the command. */
export function moveInto({ cgroup }: Unit, { pid }: Process): void {
  const members = ["", "/unified", "/systemd"].map((top) => `/sys/fs/cgroup${top}${cgroup}/cgroup.procs`);
  for (const file of members.filter((path) => existsSync(path))) Deno.writeTextFileSync(file, `${pid}\n`);
}
