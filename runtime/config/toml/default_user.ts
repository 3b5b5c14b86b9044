/** Whom `[[sites]]` are served as, when root starts bext and the file names nobody. */
import type { Entries } from "../tree_builder.ts";
import type { File } from "./part.ts";

/** Debian's PHP-FPM lets this user in. */
const WEB_USER = "www-data";

function hasWebUser(): boolean {
  try {
    return Deno.readTextFileSync("/etc/passwd").split("\n").some((line) => line.startsWith(`${WEB_USER}:`));
  } catch {
    return false;
  }
}

export function defaultUser(file: File): Entries {
  if (Deno.uid() !== 0) return [];
  const b = file.at("sites");
  if (hasWebUser()) return [b.line("user", WEB_USER)];
  file.warn(b, 'the sites are served as "nobody"; under [server], name a user who may read them and use their PHP');
  return [b.line("user", "nobody")];
}
