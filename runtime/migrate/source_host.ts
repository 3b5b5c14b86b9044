/** The host of a load that only looks: it writes nothing, and for a dump it opens nothing. */
import { dirname } from "node:path";
import { ignore } from "../common/async.ts";
import { encodeUtf8 } from "../common/bytes.ts";
import { messageOf } from "../common/errors.ts";
import { InvalidValue } from "../config/tree.ts";
import { stat } from "../pipeline/files.ts";
import type { Host } from "../pipeline/load.ts";
import { readNamedFile } from "../process/run_files.ts";
import type { Source } from "./source.ts";

/** In the cause of a problem that is only this survey's: the file is on another machine, or is for root. */
export const OUT_OF_REACH = "is out of reach";

export function surveyHost({ isDump }: Source): Host {
  const memories = new Map<string, SharedArrayBuffer>();
  return {
    isDryRun: true,
    report: ignore,
    openLog(path) {
      if (isDump || stat(encodeUtf8(dirname(path))).kind !== "missing") return ignore;
      throw new InvalidValue(encodeUtf8(`cannot open the log "${path}"; create its folder`));
    },
    readFile(path) {
      try {
        if (!isDump) return readNamedFile(path);
      } catch (error) {
        if (Deno.uid() === 0 || !messageOf(error).includes("(13: ")) throw error;
      }
      throw new InvalidValue(encodeUtf8(`"${path}" ${OUT_OF_REACH}`));
    },
    sharedMemory(name, bytes) {
      const key = `${bytes} ${name}`;
      const memory = memories.get(key) ?? new SharedArrayBuffer(bytes);
      memories.set(key, memory);
      return memory;
    },
  };
}
