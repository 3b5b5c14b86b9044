/**
 * Notices changes to the files that a configuration was read from. It looks at them in turn rather than asking the
 * system for events, which are lost when a file is saved by renaming, a link is turned, or a folder is not there yet.
 */
import { statSync } from "node:fs";
import { sleep } from "../common/async.ts";
import { messageOf, UserError } from "../common/errors.ts";
import { expandGlob } from "../config/glob.ts";
import { listenForSources, noteSource, type Source } from "../config/sources.ts";

const LOOK_EVERY_MS = 200;
/** With thousands of files it looks less often, so as to take no more of a core than this. */
const MAX_SHARE = 0.02;
/** A file that is gone or empty is most often about to be written. */
const BLANK = "blank";
const PATIENCE_WITH_BLANKS_MS = 2000;

function stampOf({ kind, path }: Source): string {
  try {
    if (kind === "pattern") return expandGlob(path).join("\0");
    const info = statSync(path, { throwIfNoEntry: false });
    return info?.size
      ? [info.dev, info.ino, info.size, info.mode, info.mtimeMs, info.ctimeMs].join()
      : info
      ? `${BLANK} file`
      : BLANK;
  } catch (error) {
    return messageOf(error);
  }
}

export class ConfigWatcher {
  /** Each with its stamp from just before it was read. */
  readonly #sources = new Map<string, Source & { stamp: string }>();
  /** The first file that was read, once it has had content. */
  #main: Source | undefined;

  constructor() {
    listenForSources((source) => {
      const key = `${source.kind} ${source.path}`;
      if (this.#sources.has(key)) return;
      const stamp = stampOf(source);
      if (this.#sources.size === 0 && !stamp.startsWith(BLANK)) this.#main = source;
      this.#sources.set(key, { ...source, stamp });
    });
  }

  /** Wraps the reader of the configuration, so that what is watched is what it read last. */
  following<T>(read: () => T): () => T {
    return () => {
      this.#sources.clear();
      if (!this.#main || !stampOf(this.#main).startsWith(BLANK)) return read();
      // Without its TOML a project would still load, and be served without its policies.
      noteSource("file", this.#main.path);
      throw new UserError(`${this.#main.path} is gone or empty`);
    };
  }

  /** Calls `reload` once a change has stood still from one look to the next, since editors save in several steps. */
  async watch(reload: () => Promise<unknown>): Promise<never> {
    for (let previous = "", since = 0;;) {
      const now = performance.now();
      const changes = this.#changes();
      const pause = Math.max(LOOK_EVERY_MS, (performance.now() - now) / MAX_SHARE);
      const patience = changes.some(({ stamp }) => stamp.startsWith(BLANK)) ? PATIENCE_WITH_BLANKS_MS : 0;
      const seen = JSON.stringify(changes);
      if (seen !== previous) [previous, since] = [seen, now];
      else if (changes.length > 0 && now - since > patience) await reload();
      await sleep(pause);
    }
  }

  #changes(): { path: string; stamp: string }[] {
    return [...this.#sources.values()].flatMap((source) => {
      const stamp = stampOf(source);
      return stamp === source.stamp ? [] : { path: source.path, stamp };
    });
  }
}
