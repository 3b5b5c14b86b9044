import { Worker } from "node:worker_threads";
import { requireRoomForThreads } from "../common/descriptor_room.ts";

const MAX_JOBS = 64;

export type SlowScheme = "md5" | "bcrypt" | "sha" | "des";

/** Asks for `password` hashed with the salt and cost of `stored`. Both are byte strings. */
export interface HashJob {
  scheme: SlowScheme;
  password: string;
  stored: string;
}

/** A thread for slow hashes, started on first use and again after a failure. It answers in the order asked. */
export class HashThread {
  #worker: Worker | undefined;
  readonly #waiting: PromiseWithResolvers<string | undefined>[] = [];

  get isFull(): boolean {
    return this.#waiting.length >= MAX_JOBS;
  }

  /** Resolves to undefined if the scheme cannot take this password. */
  hash(job: HashJob): Promise<string | undefined> {
    const worker = this.#worker ??= this.#start();
    const result = Promise.withResolvers<string | undefined>();
    this.#waiting.push(result);
    worker.ref();
    worker.postMessage(job);
    return result.promise;
  }

  #start(): Worker {
    requireRoomForThreads(1);
    const worker = new Worker(new URL("./hash_worker.ts", import.meta.url));
    const fail = (cause: unknown): void => {
      if (this.#worker !== worker) return;
      this.#worker = undefined;
      for (const { reject } of this.#waiting.splice(0)) reject(new Error(`the password thread ended: ${cause}`));
    };
    worker.on("error", fail).on("exit", fail).on("message", (hash: string | undefined) => {
      if (this.#worker !== worker) return;
      this.#waiting.shift()?.resolve(hash);
      if (this.#waiting.length === 0) worker.unref();
    });
    return worker;
  }
}
