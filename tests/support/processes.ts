/** Looks at a running bext through /proc. */

export function threadStatuses(pid) {
  return [...Deno.readDirSync(`/proc/${pid}/task`)].flatMap(({ name }) => {
    try {
      return Deno.readTextFileSync(`/proc/${pid}/task/${name}/status`);
    } catch {
      return []; // The thread has ended.
    }
  });
}

/** The child of a root parent, or undefined. */
export function servingPid(parent) {
  for (const { name } of Deno.readDirSync("/proc")) {
    try {
      if (Deno.readTextFileSync(`/proc/${name}/status`).includes(`\nPPid:\t${parent}\n`)) return Number(name);
    } catch { /* not a process, or no longer one */ }
  }
}

/** An orphan that has exited stays a zombie where nothing reaps it. */
export function isRunning(pid) {
  try {
    return !/\nState:\tZ/.test(Deno.readTextFileSync(`/proc/${pid}/status`));
  } catch {
    return false;
  }
}
