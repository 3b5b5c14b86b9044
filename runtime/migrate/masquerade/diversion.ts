/** Has dpkg put each new version of nginx where the real one is kept, and not over the shim. */
import { UserError } from "../../common/errors.ts";
import { duplicate, remove, runTool } from "./files.ts";
import { type PlacedFile, STATE_FOLDER } from "./manifest.ts";
import { type Root, statsOf } from "./root.ts";

const DATABASE = "/var/lib/dpkg";
/** dpkg-divert rewrites both, so they are saved. */
const LISTS = ["diversions", "diversions-old"];

type Diverted = Pick<PlacedFile, "path" | "keptAt">;

export function hasDpkg(root: Root): boolean {
  return ["status", "diversions"].some((name) => root.has(`${DATABASE}/${name}`)) &&
    statsOf("/usr/bin/dpkg-divert") !== undefined;
}

/** Each is three lines: the file, where it goes, and for which package. */
function entriesIn(file: string): string[] {
  return statsOf(file) ? Deno.readTextFileSync(file).match(/(.*\n){3}/g)?.sort() ?? [] : [];
}

/** Where dpkg puts a package's `path`, if not there. */
export function diversionOf(root: Root, path: string): string | undefined {
  return entriesIn(root.target(`${DATABASE}/diversions`)).find((entry) => entry.startsWith(`${path}\n`))?.split(
    "\n",
  )[1];
}

function dpkgDivert(root: Root, action: "--add" | "--remove", { path, keptAt }: Diverted): void {
  // It would follow a link out of the root.
  const link = [...LISTS, "diversions-new"].map((name) => `${DATABASE}/${name}`)
    .find((file) => statsOf(root.entry(file))?.isSymbolicLink());
  if (link) throw new UserError(`${link} is a link; make it a file`);
  const database = root.target(DATABASE);
  runTool("dpkg-divert", "--admindir", database, "--local", "--no-rename", "--divert", keptAt, action, path);
}

function listsIn(root: Root): { live: string; saved: string }[] {
  return LISTS.map((name) => ({
    live: root.entry(`${DATABASE}/${name}`),
    saved: root.entry(`${STATE_FOLDER}/${name}`),
  }));
}

export function divert(root: Root, shim: Diverted): void {
  for (const { live, saved } of listsIn(root)) if (statsOf(live)?.isFile()) duplicate(live, saved);
  dpkgDivert(root, "--add", shim);
}

export function undivert(root: Root, shim: Diverted): void {
  const lists = listsIn(root);
  if (diversionOf(root, shim.path) === shim.keptAt) {
    dpkgDivert(root, "--remove", shim);
    // Unless another diversion has come or gone since, even the order and the dates come back.
    if (entriesIn(lists[0].live).join("") === entriesIn(lists[0].saved).join("")) {
      for (const { live, saved } of lists) statsOf(saved) ? duplicate(saved, live) : remove(live);
    }
  }
  for (const { saved } of lists) remove(saved);
}
