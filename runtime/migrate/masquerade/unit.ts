/** Reads nginx.service as systemd would, and writes the drop-in for it. */
import { join } from "node:path";
import { type Root, statsOf } from "./root.ts";

export const DROP_IN = "/etc/systemd/system/nginx.service.d/bext.conf";

/** The first has the last word. */
const UNIT_FOLDERS = ["/etc", "/run", "/usr/local/lib", "/usr/lib", "/lib"].map((top) => `${top}/systemd/system`);

/** The last value of each setting. */
export type Unit = ReadonlyMap<string, string>;

function dropInsOf(root: Root): string[] {
  const byName = new Map<string, string>();
  for (const folder of UNIT_FOLDERS.toReversed().map((each) => `${each}/nginx.service.d`)) {
    if (!statsOf(root.target(folder))?.isDirectory()) continue;
    for (const { name } of Deno.readDirSync(root.target(folder))) byName.set(name, join(folder, name));
  }
  return [...byName.keys()].filter((name) => /^[^.].*\.conf$/.test(name)).sort().flatMap((name) =>
    byName.get(name) ?? []
  );
}

/** Without bext's own drop-in. Undefined if there is no such unit. */
export function readUnit(root: Root): Unit | undefined {
  const main = UNIT_FOLDERS.map((folder) => `${folder}/nginx.service`).find((file) => root.has(file));
  if (!main) return undefined;
  const files = [main, ...dropInsOf(root)].filter((file) => file !== DROP_IN).map((file) => root.target(file));
  const text = files.filter((file) => statsOf(file)?.isFile()).map((file) => Deno.readTextFileSync(file)).join("\n");
  const lines = text.replace(/^\s*[#;].*/gm, "").replace(/\\\r?\n/g, " ").matchAll(/^[ \t]*(\w+)[ \t]*=(.*)/gm);
  return new Map(lines.map(([, name, value]) => [name, value.trim()]));
}

/** Splits an Exec line. Variables and specifiers stay as they are. */
export function wordsOf(line: string): string[] {
  const words = line.replace(/^[-+!:]+/, "").match(/(?:"(?:\\.|[^"\\])*"|'[^']*'|\S)+/g) ?? [];
  return words.map((word) =>
    word.replace(/"((?:\\.|[^"\\])*)"|'([^']*)'/g, (_, double, single) => single ?? double.replace(/\\(.)/g, "$1"))
  );
}

export function quoteWord(word: string): string {
  return /^[\w/.-]+$/.test(word) ? word : `"${word.replace(/["\\]/g, "\\$&").replace(/[$%]/g, "$&$&")}"`;
}

export interface DropInOptions {
  /** The Exec line that starts nginx. */
  start: string;
  pidFile: string;
  /** The unit's own LimitNOFILE, if it has one. */
  openFiles: string | undefined;
}

/** Every line suits nginx as well, since it may be serving when systemd reads them. */
export function dropInText({ start, pidFile, openFiles }: DropInOptions): string {
  return `# bext stands in for nginx. To undo this: bext nginx masquerade uninstall
# Make your own changes with "systemctl edit nginx", which overrides this file.
[Service]
PIDFile=${pidFile.replaceAll("%", "%%")}
ExecStart=
ExecStart=${start}
# This fails, with the file and line, if the configuration is broken.
ExecReload=
ExecReload=${start} -s reload
# bext waits up to 60 s for the requests in progress.
ExecStop=
KillSignal=SIGQUIT
KillMode=mixed
TimeoutStopSec=75s
# bext replaces a serving process that the kernel kills for its memory.
OOMPolicy=continue
# bext does not act on worker_rlimit_nofile.
LimitNOFILE=${openFiles || 524288}
`;
}
