/** Gets this node's invalidations to Redis, at least once. Each is on disk until Redis has it. */
import { flushCommits } from "../cache/disk.ts";
import { locks } from "../cache/locks.ts";
import type { SharedLog } from "./log.ts";
import { ALL_JSON, CLEAR_EVERY_NODE, type Letter, type NodeFile } from "./node_file.ts";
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
  /** Redis has the letters up to this id, but the disk has refused to remove them. */
  #sentUpTo = 0;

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

  /** For a worker that ends. Whichever sends next has every cache cleared, in place of what only this one knew. */
  giveUp(): void {
    if (!this.hasUnsaved) return;
    this.#unsaved.clear();
    this.standing.set("hasLostPurges", 1);
    this.file.options.log(
      "error",
      "neither the disk nor Redis has taken some invalidations; if bext is stopping, purge the other nodes' caches",
    );
  }

  count(): void {
    this.standing.set("outbox", this.file.waiting);
  }

  async #send(): Promise<void> {
    if (this.standing.set("hasLostPurges", 0) === 1) this.#unsaved.set(CLEAR_EVERY_NODE.target, CLEAR_EVERY_NODE);
    for (const letter of [...this.#unsaved.values()]) {
      await this.#append([letter]);
      if (this.#unsaved.get(letter.target) === letter) this.#unsaved.delete(letter.target);
    }
    // Two workers that sent the same letters would cause needless renders.
    await locks.request(`cluster outbox ${this.file.options.path}`, {}, async () => {
      for (let letters; (letters = this.file.oldest(this.#sentUpTo)).length > 0;) {
        await this.#append(letters);
        this.#sentUpTo = letters[letters.length - 1].id;
        this.#removeSent();
      }
      this.#removeSent();
      this.count();
    });
  }

  /** A full disk must neither hold back the later letters nor have these sent again at every beat. */
  #removeSent(): void {
    try {
      if (this.#sentUpTo > 0) this.file.removeUpTo(this.#sentUpTo);
      this.#sentUpTo = 0;
    } catch { /* The next send tries again. */ }
  }

  async #append(letters: readonly Letter[]): Promise<void> {
    await this.log.append(letters.map(messageOf));
    this.standing.add("sent", letters.length);
  }
}
