import { lstatSync, type Stats } from "node:fs";
import { isAbsolute, join } from "node:path";
import { UserError } from "../../common/errors.ts";

const MAX_LINKS = 40;

export function statsOf(path: string): Stats | undefined {
  try {
    return lstatSync(path);
  } catch (error) {
    if (error instanceof Error && "code" in error && /^(ENOENT|ENOTDIR)$/.test(String(error.code))) return undefined;
    throw error;
  }
}

/** The machine, or a folder that stands for one. Paths are as a process inside it would see them. */
export class Root {
  readonly dir: string;
  /** Only the machine's own systemd is ever spoken to. */
  readonly isMachine: boolean;

  constructor(dir?: string) {
    if (dir !== undefined && !(dir && statsOf(`${dir}/.`))) throw new UserError(`the root "${dir}" is not a folder`);
    this.dir = Deno.realPathSync(dir ?? "/");
    this.isMachine = dir === undefined;
  }

  /** Follows links as chroot does: neither an absolute one nor ".." leads out. The path's end need not exist. */
  follow(path: string): string {
    const rest = path.split("/");
    let resolved = "/";
    for (let links = 0, name; (name = rest.shift()) !== undefined;) {
      const next = join(resolved, name);
      if (!statsOf(join(this.dir, next))?.isSymbolicLink()) {
        resolved = next;
        continue;
      }
      if (++links > MAX_LINKS) throw new UserError(`"${path}" leads through too many links`);
      const target = Deno.readLinkSync(join(this.dir, next));
      if (isAbsolute(target)) resolved = "/";
      rest.unshift(...target.split("/"));
    }
    return resolved;
  }

  /** Where this process finds what `path` leads to. */
  target(path: string): string {
    return join(this.dir, this.follow(path));
  }

  /** Where this process finds `path` itself, even if it is a link. */
  entry(path: string): string {
    const clean = join("/", path);
    const nameAt = clean.lastIndexOf("/");
    return join(this.target(clean.slice(0, nameAt)), clean.slice(nameAt));
  }

  has(path: string): boolean {
    return statsOf(this.target(path)) !== undefined;
  }

  /** Takes the root's folder off a path that starts with it. */
  inner(path: string): string {
    return path.startsWith(`${this.dir}/`) ? path.slice(this.dir.length) : path;
  }
}
