/** Reads htpasswd files, again whenever they change. Strings are byte strings. */
import { LRUCache } from "lru-cache";
import { asUtf8, decodeUtf8, encodeUtf8 } from "../common/bytes.ts";
import { messageOf } from "../common/errors.ts";
import { readConfigText } from "../config/text_file.ts";
import { faultOf, type FileFault, type FileState, isSameFile, isSettled, stat } from "../pipeline/files.ts";

/** Hashes by user name. */
export type Users = ReadonlyMap<string, string>;

const known = new LRUCache<string, { state: FileState; users: Users }>({
  maxSize: 128 * 1024 * 1024,
  sizeCalculation: ({ state }, path) => state.size + path.length + 4096,
});

/** Lines are `name:hash` or `name:hash:comment`. The first for a name counts. */
export function parseUsers(text: string): Users {
  const users = new Map<string, string>();
  for (const line of text.split("\n")) {
    const [, name, hash] = /^([^#:][^:]*):([^:\r]*)/.exec(line) ?? [];
    if (name !== undefined && !users.has(name)) users.set(name, hash);
  }
  // Browsers send UTF-8, whatever the file was saved as.
  for (const [name, hash] of users) if (!users.has(asUtf8(name))) users.set(asUtf8(name), hash);
  return users;
}

export function readUsers(path: string): Users | FileFault {
  const state = stat(path);
  if ("cause" in state) return state;
  if (state.kind === "directory") return { kind: "failed", cause: "21: Is a directory" };
  // Such as /dev/null. Reading a pipe would block the worker.
  if (state.kind === "other") return new Map();
  const copy = known.get(path);
  if (copy && isSameFile(copy.state, state)) return copy.users;
  const canBeKept = isSettled(state);
  try {
    const users = parseUsers(readConfigText(decodeUtf8(path)));
    if (canBeKept) known.set(path, { state, users });
    return users;
  } catch (error) {
    if (error instanceof Error && error.cause) return faultOf(error.cause);
    return { kind: "failed", cause: encodeUtf8(messageOf(error)) };
  }
}
