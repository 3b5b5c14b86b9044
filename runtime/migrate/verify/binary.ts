/** Finds the user's own nginx, and what it was built with. */
import { join } from "node:path";
import { UserError } from "../../common/errors.ts";
import { findRealNginx } from "../masquerade/real_nginx.ts";

const ANSWER_MS = 30_000;

export interface NginxBinary {
  path: string;
  version: string;
  prefix: string;
  configFile: string;
  /** As they were given to its `configure`. */
  options: string[];
}

async function inspect(path: string): Promise<NginxBinary | undefined> {
  let text: string;
  try {
    const command = new Deno.Command(path, { args: ["-V"], stdin: "null", signal: AbortSignal.timeout(ANSWER_MS) });
    text = new TextDecoder().decode((await command.output()).stderr);
  } catch {
    return undefined;
  }
  const [, version, remark] = /^nginx version: \w+\/([\d.]+)(.*)/m.exec(text) ?? [];
  // Compared with itself, bext would always pass.
  if (!version || remark.includes("(bext")) return undefined;
  const options: string[] = text.match(/--[\w-]+(=\S*)?/g) ?? [];
  const valueOf = (name: string): string | undefined =>
    options.find((option) => option.startsWith(`${name}=`))?.slice(name.length + 1);
  const prefix = valueOf("--prefix") ?? "/usr/local/nginx";
  return { path, version, prefix, configFile: valueOf("--conf-path") ?? join(prefix, "conf/nginx.conf"), options };
}

export async function findNginx(named?: string): Promise<NginxBinary> {
  const path = named ?? findRealNginx();
  const found = path && await inspect(path);
  if (found) return found;
  const cause = path ? `"${path}" cannot be run, or is not the real nginx` : "found no nginx to compare with";
  throw new UserError(`${cause}; give its path with --nginx-binary`);
}

/** Before 1.19.5 there is no `-e`. */
export function takesErrorLogFlag({ version }: NginxBinary): boolean {
  return version.localeCompare("1.19.5", "en", { numeric: true }) >= 0;
}
