import { fromByteString } from "../common/bytes.ts";
import { unpackTree } from "../config/packed_tree.ts";
import type { Host } from "../pipeline/load.ts";
import type { Registry } from "../pipeline/registry.ts";
import { Sites } from "../pipeline/sites.ts";
import { nameOfSet } from "./followed_files.ts";
import type { Assignment } from "./messages.ts";

function given<T>(things: ReadonlyMap<string, T>, name: string): T {
  const thing = things.get(name);
  if (thing === undefined) throw new Error(`"${name}" was not asked for when the supervisor loaded the configuration`);
  return thing;
}

function following(files: Assignment["files"], name: string): () => readonly Uint8Array[] {
  let known: { json: string; contents: Uint8Array[] } | undefined;
  return () => {
    const json = given(files, name);
    if (known?.json !== json) known = { json, contents: JSON.parse(json).map(fromByteString) };
    return known.contents;
  };
}

/** Gives modules the files that the supervisor has read for them. */
export function readersOf(files: Assignment["files"]): Pick<Host, "readFile" | "followFiles"> {
  return {
    readFile: (path) => fromByteString(given(files, path)),
    followFiles: (paths) => following(files, nameOfSet(paths)),
  };
}

/** Compiles a configuration with the memory and the files that come with it. */
export function compileAssignment(assignment: Assignment, registry: Registry, openLog: Host["openLog"]): Sites {
  const { tree, memory, files, generation } = assignment;
  return new Sites(unpackTree(tree), registry, {
    openLog,
    ...readersOf(files),
    sharedMemory: (name) => given(memory, name),
    generation,
  });
}
