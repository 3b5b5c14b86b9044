import { existsSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { stripVTControlCharacters } from "node:util";
import { stackOf, UserError } from "../common/errors.ts";
import { activityOf, ownPulse } from "../common/pulse.ts";
import type { Exports } from "./types.ts";

const FILES_NAMED = 3;
const loading = new Set<string>();

export function refuseFile(file: string, problem: string): never {
  throw new UserError(`${file}: ${problem}`);
}

/** Files load side by side, and nothing tells which one runs. */
function noteLoading(): void {
  const files = loading.values().take(FILES_NAMED).toArray().join(" or ");
  const others = loading.size > FILES_NAMED ? ` or one of ${loading.size - FILES_NAMED} more` : "";
  ownPulse.note(activityOf(files && `it was loading ${files}${others}`));
  ownPulse.beat();
}

export async function importFile(file: string): Promise<Exports> {
  loading.add(file);
  noteLoading();
  try {
    return await import(pathToFileURL(file).href);
  } catch (error) {
    const ownFrames = stripVTControlCharacters(stackOf(error)).split(/\n\s+at (?:async )?importFile/)[0];
    // Deno wraps whatever stops a module from loading in a TypeError.
    const cause = ownFrames.replace(/^TypeError: (?:Error: |(?=\w+Error: ))/, "");
    const isUtf16 = existsSync(file) && Deno.readFileSync(file).includes(0);
    refuseFile(file, isUtf16 ? "is saved as UTF-16; save it as UTF-8" : `cannot be loaded: ${cause}`);
  } finally {
    loading.delete(file);
    noteLoading();
  }
}
