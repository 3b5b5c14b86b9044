/** Notices when files such as certificates change. It runs where the configuration is read, so as root if need be. */
import { toByteString } from "../common/bytes.ts";
import { InvalidValue } from "../config/tree.ts";
import type { FileCheck } from "../pipeline/load.ts";
import type { Account } from "./account.ts";
import { readNamedFile } from "./run_files.ts";

export const LOOK_EVERY_MS = 500;
const SETS_PER_LOOK = 100;

/** A name, and the content as a byte string, as a plan has its files. */
export type FileEntry = [name: string, content: string];

interface FileSet {
  paths: readonly string[];
  checks: FileCheck[];
  state: string;
}

/** The name under which a plan has a set of files. Its content is a JSON list of theirs. */
export function nameOfSet(paths: readonly string[]): string {
  return paths.join("\0");
}

/** By path, the contents of a plan's files that are followed together with others, as a certificate is with its key. */
export function followedFilesIn(files: Iterable<FileEntry>): Map<string, string> {
  return new Map(
    [...files].filter(([name]) => name.includes("\0")).flatMap(([name, json]) => {
      const contents: string[] = JSON.parse(json);
      return name.split("\0").map((path, index): FileEntry => [path, contents[index]]);
    }),
  );
}

function entryOf(paths: readonly string[], contents: readonly Uint8Array[]): FileEntry {
  return [nameOfSet(paths), JSON.stringify(contents.map((content) => toByteString(content)))];
}

/** Links are followed, so it changes when one is pointed elsewhere. */
function stateOf(paths: readonly string[]): string {
  return paths.map((path) => {
    try {
      const { ino, size, mtime, ctime } = Deno.statSync(path);
      return `${ino} ${size} ${mtime?.getTime()} ${ctime?.getTime()}`;
    } catch {
      return "missing";
    }
  }).join();
}

export class FollowedFiles {
  /** The one that was looked at longest ago comes first. */
  readonly #sets = new Map<string, FileSet>();
  readonly #changing = new Set<FileSet>();

  constructor(readonly account: Account | undefined) {}

  /** Throws InvalidValue. */
  add(paths: readonly string[], check: FileCheck): { contents: Uint8Array[]; entry: FileEntry } {
    const set = this.#sets.get(nameOfSet(paths)) ?? { paths, checks: [], state: stateOf(paths) };
    this.#sets.set(nameOfSet(paths), set);
    set.checks.push(check);
    const contents = this.#read(paths);
    return { contents, entry: entryOf(paths, contents) };
  }

  /** The sets that have changed, have then held still since the last look, and pass their checks. */
  look(onRefusal: (cause: string) => void): FileEntry[] {
    const changed: FileEntry[] = [];
    for (const set of new Set([...this.#changing, ...this.#nextInTurn()])) {
      const before = set.state;
      set.state = stateOf(set.paths);
      if (set.state !== before) this.#changing.add(set);
      if (set.state !== before || !this.#changing.delete(set)) continue;
      try {
        const contents = this.#read(set.paths);
        for (const check of set.checks) check(contents);
        changed.push(entryOf(set.paths, contents));
      } catch (error) {
        if (!(error instanceof InvalidValue)) throw error;
        onRefusal(error.message);
      }
    }
    return changed;
  }

  #nextInTurn(): FileSet[] {
    const due = this.#sets.entries().take(SETS_PER_LOOK).toArray();
    for (const [name, set] of due) {
      this.#sets.delete(name);
      this.#sets.set(name, set);
    }
    return due.map(([, set]) => set);
  }

  #read(paths: readonly string[]): Uint8Array[] {
    return paths.map((path) => readNamedFile(path, this.account));
  }
}
