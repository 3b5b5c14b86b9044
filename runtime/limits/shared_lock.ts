import { threadId } from "node:worker_threads";

const FREE = 0;
/** The lock is held for microseconds, so trying again beats sleeping. */
const SPINS = 200;
const NAP_MS = 1;

/** A lock between threads, for short stretches that never wait. Its cell names the thread that holds it. */
export class SharedLock {
  constructor(readonly cell: Int32Array) {}

  acquire(): void {
    for (let tries = 0;; tries++) {
      const holder = Atomics.compareExchange(this.cell, 0, FREE, threadId + 1);
      if (holder === FREE) return;
      if (tries >= SPINS) Atomics.wait(this.cell, 0, holder, NAP_MS);
    }
  }

  release(): void {
    Atomics.store(this.cell, 0, FREE);
  }

  hold<T>(work: () => T): T {
    this.acquire();
    try {
      return work();
    } finally {
      this.release();
    }
  }

  /** Frees the lock if a thread that has ended holds it. */
  takeFrom(endedThread: number): void {
    Atomics.compareExchange(this.cell, 0, endedThread + 1, FREE);
  }
}
