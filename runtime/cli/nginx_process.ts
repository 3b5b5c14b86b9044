/** How a serving `bext nginx` looks to the scripts that signal it. */
const NAME = "nginx";

/** Debian's init script, and so its logrotate file, signal the pid only if its process has this name. */
export function takeNginxName(): void {
  try {
    Deno.writeTextFileSync("/proc/self/comm", NAME);
  } catch {
    // Only Linux has that file, and those scripts.
  }
}

/** Whether `pid` is a bext that has taken the name, as opposed to nginx itself. */
export function isBextAsNginx(pid: number): boolean {
  try {
    return Deno.readTextFileSync(`/proc/${pid}/comm`) === `${NAME}\n` &&
      !/^(nginx: |$)/.test(Deno.readTextFileSync(`/proc/${pid}/cmdline`));
  } catch {
    return false;
  }
}
