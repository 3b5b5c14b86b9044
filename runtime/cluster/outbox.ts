/** Gets this node's invalidations to Redis, at least once. Each is on disk until Redis has it. */
import { flushCommits } from "../cache/disk.ts";
import { locks } from "../cache/locks.ts";
import type { SharedLog } from "./log.ts";
import { ALL_JSON, type Letter, type NodeFile } from "./node_file.ts";
import { oneAtATime } from "./pacing.ts";
import type { Standing } from "./standing.ts";
import type { Target } from "./types.ts";

/** A longer purge is sent as one of all the target's pages. */
const MAX_PURGE_LENGTH = 256 * 1024;

function messageOf({ origin, target, what }: Letter): string {
  return JSON.stringify({ origin, ...JSON.parse(target), what: JSON.parse(what) });
}

export class Outbox {
  /** Resolves when what has been added would survive a power cut. */
  readonly flush: () => Promise<void> = oneAtATime(() => flushCommits(this.file.options.path));
  /** Resolves when Redis has all that has been added, by any worker or process. */
  readonly send: () => Promise<void> = oneAtATime(() => this.#send());
  /** By target, in place of the letters that the disk has refused. */
  readonly #unsaved = new Map<string, Letter>();

  constructor(readonly file: NodeFile, readonly log: SharedLog, readonly standing: Standing) {}

  get hasUnsaved(): boolean {
    return this.#unsaved.size > 0;
  }

  /** Throws if the disk refuses. The purge is then still sent, as long as this worker lives. */
  add({ kind, names }: Pick<Target, "kind" | "names">, what: object): void {
    const json = JSON.stringify(what);
    const target = JSON.stringify({ kind, names: names() });
    const letter = { origin: this.standing.get("origin"), target, what: ALL_JSON };
    try {
      this.file.add(json.length > MAX_PURGE_LENGTH ? letter : { ...letter, what: json });
    } catch (error) {
      this.#unsaved.set(target, letter);
      throw error;
    }
    this.count();
  }

  count(): void {
    this.standing.set("outbox", this.file.waiting);
  }

  async #send(): Promise<void> {
    for (const letter of [...this.#unsaved.values()]) {
      await this.#append([letter]);
      if (this.#unsaved.get(letter.target) === letter) this.#unsaved.delete(letter.target);
    }
    // Two workers that sent the same letters would cause needless renders.
    await locks.request(`cluster outbox ${this.file.options.path}`, {}, async () => {
      for (let letters; (letters = this.file.oldest()).length > 0;) {
        await this.#append(letters);
        this.file.removeUpTo(letters[letters.length - 1].id);
      }
      this.count();
    });
  }

  async #append(letters: readonly Letter[]): Promise<void> {
    await this.log.append(letters.map(messageOf));
    this.standing.add("sent", letters.length);
  }
}
