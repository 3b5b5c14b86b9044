/** Finds the lines of the app's code that an error points to. */
import { relative } from "node:path";
import { fileURLToPath } from "node:url";
import { PACKAGE_ROOT } from "../common/packaging.ts";

/** bext's own code lies inside the sample shop's folder. */
const RUNTIME = `${PACKAGE_ROOT}/runtime/`;
const LINES_AROUND = 4;
const MAX_LINE_LENGTH = 400;
/** A frame of a JavaScript stack, or a place as PHP words it. */
const PLACE = /(file:\/\/\S+?\.[cm]?[jt]sx?):(\d+)|(?:^|\s)(\/(?:(?!\s\/).)*?\.php)(?::| on line |\()(\d+)/gm;

export interface SourceExcerpt {
  /** Relative to the project. */
  file: string;
  faultyLine: number;
  lines: { number: number; text: string }[];
}

function excerptAt(place: string, faultyLine: number, dir: string): SourceExcerpt | undefined {
  try {
    const path = place.startsWith("file:") ? fileURLToPath(place) : place;
    const file = relative(dir, path);
    // A message may quote a visitor, so it must not be able to name just any file.
    if (/(^|\/)(\.\.|\.bext|node_modules|vendor)\//.test(file) || path.startsWith(RUNTIME)) return undefined;
    const all = Deno.readTextFileSync(path).replace(/^\uFEFF/, "").trimEnd().split(/\r\n?|\n/);
    const lines = all.map((text, index) => ({ number: index + 1, text: text.slice(0, MAX_LINE_LENGTH) }))
      .filter(({ number }) => Math.abs(number - faultyLine) <= LINES_AROUND);
    return lines.length > 0 ? { file, faultyLine, lines } : undefined;
  } catch {
    return undefined;
  }
}

/** For the first place in `stack` that is the project's own code. */
export function findExcerpt(stack: string, dir: string): SourceExcerpt | undefined {
  for (const [, url, line, path, phpLine] of stack.matchAll(PLACE)) {
    const excerpt = excerptAt(url ?? path, Number(line ?? phpLine), dir);
    if (excerpt) return excerpt;
  }
}
