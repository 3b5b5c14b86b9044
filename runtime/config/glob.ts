import { join } from "node:path";

export function isGlob(pattern: string): boolean {
  return /[*?[]/.test(pattern);
}

function segmentMatcher(segment: string): RegExp {
  const source = segment.replace(/\[[!^]?\]?[^\]]*\]|\\?[^]/g, (part) => {
    if (part === "*") return "[^]*";
    if (part === "?") return "[^]";
    if (part.length > 2) return `[${part.slice(1, -1).replace(/^!/, "^").replace(/[\\\]]/g, "\\$&")}]`;
    return part.slice(-1).replace(/[^\w]/, "\\$&");
  });
  // As in the shell, a wildcard does not match a leading dot, which keeps editors' swap files out.
  return new RegExp(`^${segment.startsWith(".") ? "" : "(?!\\.)"}${source}$`);
}

function namesIn(folder: string): string[] {
  try {
    return Array.from(Deno.readDirSync(folder), (entry) => entry.name);
  } catch (error) {
    // A folder that cannot be read may hold access rules, so only one that is absent counts as empty.
    if (error instanceof Deno.errors.NotFound || error instanceof Deno.errors.NotADirectory) return [];
    throw error;
  }
}

/** The paths that an absolute shell pattern matches, sorted. `list` gives the names in a folder. */
export function expandGlob(pattern: string, list: (folder: string) => string[] = namesIn): string[] {
  let paths = ["/"];
  let isPastWildcard = false;
  for (const segment of pattern.split("/").filter(Boolean)) {
    isPastWildcard ||= isGlob(segment);
    if (isPastWildcard) {
      const matcher = segmentMatcher(segment);
      paths = paths.flatMap((path) => list(path).filter((name) => matcher.test(name)).map((n) => join(path, n)));
    } else paths = paths.map((path) => join(path, segment));
  }
  return paths.sort();
}
