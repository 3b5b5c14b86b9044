/** The record of an install. It is written before the first change, so that one that was cut short can be undone. */
import { z } from "zod";
import { UserError } from "../../common/errors.ts";
import { writeWhole } from "./files.ts";
import type { Root } from "./root.ts";

export const STATE_FOLDER = "/var/lib/bext-masquerade";
export const MANIFEST = `${STATE_FOLDER}/manifest.json`;

const path = z.string().regex(/^\/[^\n]+$/);

const placedFile = z.object({
  path,
  fingerprint: z.string(),
  /** Where the file that was in its place is kept. A package's upgrade may replace that one. */
  keptAt: path,
  /** The fingerprint of that file, if there was one. */
  original: z.string().optional(),
});

const manifest = z.object({
  version: z.literal(1),
  isComplete: z.boolean(),
  /** What starts bext. */
  command: z.array(z.string()),
  pidFile: path,
  realNginx: path.optional(),
  shim: placedFile,
  dropIn: placedFile,
  isDiverted: z.boolean(),
  /** Those that the install made, outermost first. */
  folders: z.array(path),
});

export type PlacedFile = z.infer<typeof placedFile>;
export type Manifest = z.infer<typeof manifest>;

export function readManifest(root: Root): Manifest | undefined {
  if (!root.has(MANIFEST)) return undefined;
  const text = Deno.readTextFileSync(root.target(MANIFEST));
  let version: unknown;
  try {
    const value = JSON.parse(text);
    version = value.version;
    return manifest.parse(value);
  } catch {
    throw new UserError(
      typeof version === "number" && version > 1
        ? `${MANIFEST} has version ${version}, from a newer bext; use that one`
        : `${MANIFEST} is damaged; restore it, or see "By hand" in docs/masquerade.md`,
    );
  }
}

export function writeManifest(root: Root, value: Manifest): void {
  writeWhole(root.entry(MANIFEST), `${JSON.stringify(value, null, 2)}\n`, 0o644);
}
