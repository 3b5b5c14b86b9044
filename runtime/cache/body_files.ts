/** The files of bodies that are too large for the database. A file counts only once a page names it. */
import { join } from "node:path";

const NAME = /^[\da-f-]{36}$/;

export interface NewFile {
  name: string;
  file: Deno.FsFile;
}

export class BodyFiles {
  constructor(readonly folder: string) {}

  /** It is locked while it is open, which tells it from one whose writer was killed. */
  create(): NewFile {
    Deno.mkdirSync(this.folder, { recursive: true, mode: 0o700 });
    const name = crypto.randomUUID();
    const file = Deno.openSync(join(this.folder, name), { createNew: true, read: true, append: true, mode: 0o600 });
    file.tryLockSync(true);
    return { name, file };
  }

  /** Undefined if it is gone, or was cut short. */
  open({ name, size }: { name: string; size: number }): Deno.FsFile | undefined {
    try {
      const file = Deno.openSync(join(this.folder, name));
      if (file.statSync().size === size) return file;
      file.close();
    } catch { /* the page is fetched again */ }
  }

  remove(name: string): void {
    try {
      if (NAME.test(name)) Deno.removeSync(join(this.folder, name));
    } catch { /* it is gone, or the next search for orphans finds it */ }
  }

  /** Removes what a crash has left. */
  async removeOrphans(isNamed: (name: string) => boolean): Promise<void> {
    try {
      for await (const { name } of Deno.readDir(this.folder)) {
        // The second look is for a writer that finished after the first.
        if (!isNamed(name) && await this.#isAbandoned(name) && !isNamed(name)) this.remove(name);
      }
    } catch (error) {
      if (!(error instanceof Deno.errors.NotFound)) throw error;
    }
  }

  async #isAbandoned(name: string): Promise<boolean> {
    using file = await Deno.open(join(this.folder, name)).catch(() => undefined);
    return file?.tryLockSync(true) ?? false;
  }
}
