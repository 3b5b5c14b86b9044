/** Takes a bounded sample of a document root. No file is opened. */
import { opendirSync } from "node:fs";
import { extname, join } from "node:path";

const MAX_FOLDERS = 100;
const MAX_ENTRIES_A_FOLDER = 500;
const SAMPLED = { files: 30, ofAType: 2, folders: 5 };

export interface Entry {
  /** From the root, with "/" first. */
  path: string;
  isFolder: boolean;
  isFile: boolean;
}

function entriesIn(root: string, path: string): Entry[] {
  const entries: Entry[] = [];
  try {
    const folder = opendirSync(join(root, path));
    for (let entry; entries.length < MAX_ENTRIES_A_FOLDER && (entry = folder.readSync());) {
      // A named pipe would stall the server that opens it.
      if (!entry.isFile() && !entry.isDirectory() && !entry.isSymbolicLink()) continue;
      entries.push({ path: `${path}/${entry.name}`, isFolder: entry.isDirectory(), isFile: entry.isFile() });
    }
    folder.closeSync();
  } catch { /* What cannot be listed gives no probes. */ }
  return entries.sort((a, b) => a.path < b.path ? -1 : 1);
}

/** The shallowest first. Links are listed, but not followed. */
export function listRoot(root: string): Entry[] {
  const [entries, folders]: [Entry[], string[]] = [[], [""]];
  for (let at = 0; at < Math.min(folders.length, MAX_FOLDERS); at++) {
    const found = entriesIn(root, folders[at]);
    entries.push(...found);
    // Of a hidden folder such as .git, the top is enough.
    if (!folders[at].includes("/.")) folders.push(...found.filter(({ isFolder }) => isFolder).map(({ path }) => path));
  }
  return entries;
}

/** A few files of each type, the first of every type before the second of any, and a few folders. */
export function sampleOf(entries: readonly Entry[]): Entry[] {
  const typeOf = ({ path }: Entry): string => path.includes("/.") ? "hidden" : extname(path).toLowerCase();
  const types = [...Map.groupBy(entries.filter(({ isFolder }) => !isFolder), typeOf).values()];
  const files = Array.from({ length: SAMPLED.ofAType }, (_, at) => types.flatMap((alike) => alike[at] ?? [])).flat();
  const spare = entries.filter((entry) => !entry.isFolder && !files.includes(entry));
  return [
    ...[...files, ...spare].slice(0, SAMPLED.files),
    ...entries.filter(({ isFolder }) => isFolder).slice(0, SAMPLED.folders),
  ];
}
