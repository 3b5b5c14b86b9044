import { existsSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { stripVTControlCharacters } from "node:util";
import { stackOf, UserError } from "../common/errors.ts";
import type { Exports } from "./types.ts";

export function refuseFile(file: string, problem: string): never {
  throw new UserError(`${file}: ${problem}`);
}

export async function importFile(file: string): Promise<Exports> {
  try {
    return await import(pathToFileURL(file).href);
  } catch (error) {
    const ownFrames = stripVTControlCharacters(stackOf(error)).split(/\n\s+at (?:async )?importFile/)[0];
    // Deno wraps whatever stops a module from loading in a TypeError.
    const cause = ownFrames.replace(/^TypeError: (?:Error: |(?=\w+Error: ))/, "");
    const isUtf16 = existsSync(file) && Deno.readFileSync(file).includes(0);
    refuseFile(file, isUtf16 ? "is saved as UTF-16; save it as UTF-8" : `cannot be loaded: ${cause}`);
  }
}
