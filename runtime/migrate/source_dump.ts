/** Takes the output of `nginx -T` apart into the files that it was made from. */
import { basename, dirname, resolve } from "node:path";
import { decodeUtf8 } from "../common/bytes.ts";
import { expandGlob } from "../config/glob.ts";

/** No system has longer paths. */
const HEADING = /^# configuration file (.{1,4096}):[ \t]*$/;
/** What nginx says on standard error, which `2>&1` mixes in anywhere. */
const MESSAGE = /^nginx: (\[\w+\] |(the )?configuration file )/;
/** As a terminal or a pager may add. */
const COLOUR = /\x1b\[[\d;]*m/g;

/** Files by absolute path, the main one first. Their texts are byte strings. */
export class Dump {
  readonly #folders = new Map<string, Set<string>>();

  constructor(readonly texts: ReadonlyMap<string, string>) {
    for (let path of texts.keys()) {
      for (; path !== "/"; path = dirname(path)) {
        this.#folders.set(dirname(path), (this.#folders.get(dirname(path)) ?? new Set<string>()).add(basename(path)));
      }
    }
  }

  get mainFile(): string {
    return [...this.texts.keys()][0];
  }

  matching(pattern: string): string[] {
    return expandGlob(pattern, (folder) => [...this.#folders.get(folder) ?? []]);
  }
}

function splitAtHeadings(lines: readonly string[]): Map<string, string> {
  const files = new Map<string, string[]>();
  const names = new Set<string>();
  let current: string[] | undefined;
  for (const line of lines) {
    const name = HEADING.exec(line)?.[1];
    // nginx prints a name once, and at least one line of it. Any other heading is a comment that someone pasted.
    if (name && !names.has(name) && current?.length !== 0) {
      names.add(name);
      files.set(resolve("/", decodeUtf8(name)), current = []);
    } else if (!MESSAGE.test(line)) current?.push(line);
  }
  return new Map([...files].map(([path, own]) => [path, own.join("\n")]));
}

/** Undefined if `text`, which was read from `file`, is an ordinary configuration. */
export function parseDump(text: string, file: string): Dump | undefined {
  const lines = text.replace(COLOUR, "").split("\n");
  const start = lines.findIndex((line) => HEADING.test(line));
  const before = lines.slice(0, start).filter((line) => !MESSAGE.test(line));
  if (start < 0 || before.some((line) => /^[^#]*[;{]\s*$/.test(line))) return undefined;
  const dump = new Dump(splitAtHeadings(lines));
  if (lines.some((line) => MESSAGE.test(line))) return dump;
  // A configuration that was copied out of a dump may still begin with its heading.
  const lacksItsIncludes = dump.texts.size === 1 && lines.some((line) => /^[^#]*\binclude(?:\s|$)/.test(line));
  return dump.mainFile === file || lacksItsIncludes ? undefined : dump;
}

/** The reason, if `text` is all that a failed `nginx -T` printed. */
export function failureIn(text: string): string | undefined {
  return /^nginx: \[emerg\] (.*)/m.exec(text)?.[1];
}
