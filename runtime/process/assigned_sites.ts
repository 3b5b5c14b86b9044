import { fromByteString } from "../common/bytes.ts";
import { unpackTree } from "../config/packed_tree.ts";
import { registry } from "../modules/mod.ts";
import type { Host } from "../pipeline/load.ts";
import { Sites } from "../pipeline/sites.ts";
import type { Assignment } from "./messages.ts";

function given<T>(things: ReadonlyMap<string, T>, name: string): T {
  const thing = things.get(name);
  if (thing === undefined) throw new Error(`"${name}" was not asked for when the supervisor loaded the configuration`);
  return thing;
}

/** Compiles a configuration with the memory and the files that come with it. */
export function compileAssignment({ tree, memory, files, generation }: Assignment, openLog: Host["openLog"]): Sites {
  return new Sites(unpackTree(tree), registry, {
    openLog,
    readFile: (path) => fromByteString(given(files, path)),
    sharedMemory: (name) => given(memory, name),
    generation,
  });
}
