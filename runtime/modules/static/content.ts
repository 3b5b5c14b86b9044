/** A file's bytes and validators: from memory if it is small and unchanged, else from the disk. */
import { Buffer } from "node:buffer";
import { LRUCache } from "lru-cache";
import { decodeUtf8, view } from "../../common/bytes.ts";
import { httpDate } from "../../http/date.ts";
import type { Body } from "../../http/reply.ts";
import {
  faultOf,
  type FileFault,
  type FileState,
  isSameFile,
  isSameInode,
  isSettled,
  stateOf,
} from "../../pipeline/files.ts";
import { FileBody } from "./file_body.ts";

const MAX_FILE_IN_MEMORY = 1024 * 1024;
const MAX_MEMORY = 32 * 1024 * 1024;

export interface Content<B extends Body = Body> {
  state: FileState;
  body: B;
  etag: string;
  lastModified: string;
}

const copies = new LRUCache<string, Content<Uint8Array> & { isSettled: boolean }>({
  maxSize: MAX_MEMORY,
  sizeCalculation: ({ body }, path) => body.length + path.length + 1024,
});

export function etagOf({ modifiedAt, size }: FileState): string {
  return `"${Math.floor(modifiedAt / 1000).toString(16)}-${size.toString(16)}"`;
}

function describe<B extends Body>(state: FileState, body: B): Content<B> {
  return { state, body, etag: etagOf(state), lastModified: httpDate(state.modifiedAt) };
}

function readWhole(file: Deno.FsFile, size: number): Uint8Array {
  const bytes = new Uint8Array(size);
  let filled = 0;
  for (let read; filled < size && (read = file.readSync(view(bytes, filled)));) filled += read;
  return view(bytes, 0, filled);
}

/** `current` is the file's state as the request found it. */
export function openContent(path: string, current: FileState): Content | FileFault {
  const copy = copies.get(path);
  if (copy?.isSettled && isSameFile(copy.state, current)) return copy;
  let file: Deno.FsFile | undefined;
  try {
    file = Deno.openSync(decodeUtf8(path));
    // The file may have been replaced since `current` was read; headers must describe the one that is sent.
    const state = stateOf(file.statSync());
    if (current.isVetted && !isSameInode(state, current)) {
      return { kind: "forbidden", cause: "it was replaced after the check for symbolic links" };
    }
    if (state.size > MAX_FILE_IN_MEMORY) {
      const content = describe(state, new FileBody(file, state.size));
      file = undefined;
      return content;
    }
    const canBeKept = isSettled(state);
    const bytes = readWhole(file, state.size);
    // Keeping the old array keeps its compressed form too.
    const body = copy && Buffer.compare(copy.body, bytes) === 0 ? copy.body : bytes;
    const content = { ...describe(state, body), isSettled: canBeKept };
    copies.set(path, content);
    return content;
  } catch (error) {
    return faultOf(error);
  } finally {
    file?.close();
  }
}
