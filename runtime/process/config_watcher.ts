/**
 * Notices changes to the files that a configuration was read from. It looks at them in turn rather than asking the
 * system for events, which are lost when a file is saved by renaming, a link is turned, or a folder is not there yet.
 */
import { statSync } from "node:fs";
import { sleep } from "../common/async.ts";
import { messageOf } from "../common/errors.ts";
import { expandGlob } from "../config/glob.ts";
import { listenForSources, type Source } from "../config/sources.ts";

const LOOK_EVERY_MS = 200;
/** With thousands of files it looks less often, so as to take no more of a core than this. */
const MAX_SHARE = 0.02;

function stampOf({ kind, path }: Source): string {
  try {
    if (kind === "pattern") return expandGlob(path).join("\0");
    const info = statSync(path, { throwIfNoEntry: false });
    return info ? [info.dev, info.ino, info.size, info.mode, info.mtimeMs, info.ctimeMs].join() : "absent";
  } catch (error) {
    return messageOf(error);
  }
}

export class ConfigWatcher {
  /** Each with its stamp from just before it was read. */
  readonly #sources = new Map<string, Source & { stamp: string }>();

  constructor() {
    listenForSources((source) => {
      const key = `${source.kind} ${source.path}`;
      if (!this.#sources.has(key)) this.#sources.set(key, { ...source, stamp: stampOf(source) });
    });
  }

  /** Wraps the reader of the configuration, so that what is watched is what it read last. */
  following<T>(read: () => T): () => T {
    return () => {
      this.#sources.clear();
      return read();
    };
  }

  /** Calls `reload` once a change has stood still from one look to the next, since editors save in several steps. */
  async watch(reload: () => Promise<unknown>): Promise<never> {
    for (let previous = "";;) {
      const start = performance.now();
      const changes = this.#changes();
      const pause = Math.max(LOOK_EVERY_MS, (performance.now() - start) / MAX_SHARE);
      if (changes !== "" && changes === previous) await reload();
      previous = changes;
      await sleep(pause);
    }
  }

  #changes(): string {
    return [...this.#sources.values()].flatMap((source) => {
      const stamp = stampOf(source);
      return stamp === source.stamp ? [] : `${source.path} ${stamp}`;
    }).join("\n");
  }
}
