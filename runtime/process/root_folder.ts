/** Folders that root keeps for a serving process. */
import { existsSync } from "node:fs";
import { join } from "node:path";

/** Only root can write to the first, and no cleaner of temporary files visits it. */
const HOMES = ["/var/lib", "/var/tmp", "/tmp"];
const PREFIX = "bext-run-";

/** They are named after their process, so that those of a killed one can be told. */
function removeOrphans(home: string): void {
  if (!existsSync("/proc/self")) return;
  for (const { name, isDirectory } of Deno.readDirSync(home)) {
    const pid = name.startsWith(PREFIX) && isDirectory && parseInt(name.slice(PREFIX.length));
    if (!pid || existsSync(`/proc/${pid}`) || Deno.lstatSync(join(home, name)).uid !== 0) continue;
    Deno.removeSync(join(home, name), { recursive: true });
  }
}

/** The caller removes it. */
export function newRootFolder(): string {
  let failure: unknown;
  for (const home of HOMES) {
    try {
      removeOrphans(home);
      return Deno.makeTempDirSync({ dir: home, prefix: `${PREFIX}${Deno.pid}-` });
    } catch (error) {
      failure = error;
    }
  }
  throw failure;
}
