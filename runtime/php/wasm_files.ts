/** Shows the embedded PHP this machine's files at their own paths, as any PHP of this user would see them. */
import { existsSync } from "node:fs";

const NOT_FROM_HOST = new Set(["dev", "proc", "sys", "internal", "request"]);

interface FileNode {
  mode: number;
  mount: { type: unknown };
}

/** What is needed of Emscripten's `FS`. */
export interface FileSystem {
  filesystems: { NODEFS: { realPath(node: FileNode): string; getMode(path: string): number } };
  mkdirTree(path: string): void;
  mount(type: unknown, options: { root: string }, at: string): void;
  lookupNode(parent: FileNode, name: string): FileNode;
  destroyNode(node: FileNode): void;
}

/** Emscripten remembers every file that it has seen, so one that another program removed would exist for ever. */
function noticeOutsideChanges(FS: FileSystem): void {
  const { lookupNode, filesystems: { NODEFS } } = FS;
  FS.lookupNode = (parent, name) => {
    const node = lookupNode(parent, name);
    try {
      if (node.mount.type === NODEFS) node.mode = NODEFS.getMode(NODEFS.realPath(node));
      return node;
    } catch (error) {
      FS.destroyNode(node);
      throw error;
    }
  };
}

export function mountHostFolders(FS: FileSystem): void {
  for (const { name } of Deno.readDirSync("/")) {
    const path = `/${name}`;
    if (NOT_FROM_HOST.has(name) || !existsSync(`${path}/`)) continue;
    FS.mkdirTree(path);
    FS.mount(FS.filesystems.NODEFS, { root: Deno.realPathSync(path) }, path);
  }
  noticeOutsideChanges(FS);
}
