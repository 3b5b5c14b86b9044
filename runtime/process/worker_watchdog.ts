/** Finds a worker whose event loop has stopped turning. */
import { ignore } from "../common/async.ts";
import { UserError } from "../common/errors.ts";
import type { Pulse } from "../common/pulse.ts";

export const BEAT_MS = 250;
/** A worker that is blocked gets this many times the limit. */
const BLOCKED_FACTOR = 4;
/** With more of a core than this it is not blocked, but held back by a busy machine. */
const BLOCKED_SHARE = 0.01;

/** A Worker has this, though Deno does not declare it. In microseconds. */
export interface Timed {
  cpuUsage(): Promise<{ user: number; system: number }>;
}

/** What an order to a worker fails with, if the watchdog ends that worker. */
export class StuckError extends UserError {}

/**
 * It goes by the thread's processor time and by its own looks, never by the clock: a process that was suspended has had
 * neither.
 */
export class Watchdog {
  /** Undefined: any time is allowed. */
  limitMs: number | undefined;
  readonly #timer = setInterval(() => this.#look().catch(ignore), BEAT_MS);
  #beats: number | undefined;
  #silence: { looks: number; cpuAtStartMs: number } | undefined;

  constructor(readonly thread: Timed, readonly pulse: Pulse, readonly onStuck: (cause: string) => void) {
    Deno.unrefTimer(this.#timer);
  }

  /** Gives up on the worker, for a cause that is put together with what it last began. */
  condemn(cause: string): void {
    this.stop();
    this.onStuck([cause, this.pulse.activity].filter(Boolean).join("; "));
  }

  stop(): void {
    this.limitMs = undefined;
    clearInterval(this.#timer);
  }

  async #look(): Promise<void> {
    const { beats } = this.pulse;
    if (beats === undefined || beats !== this.#beats) {
      [this.#beats, this.#silence] = [beats, undefined];
      return;
    }
    const { user, system } = await this.thread.cpuUsage();
    const cpuMs = (user + system) / 1000;
    this.#silence ??= { looks: 0, cpuAtStartMs: 0 };
    // Deno gives 0 when it cannot tell, as when descriptors have run out.
    const ranMs = cpuMs - (this.#silence.cpuAtStartMs ||= cpuMs);
    const silentMs = this.#silence.looks++ * BEAT_MS;
    if (this.limitMs === undefined) return;
    if (ranMs >= this.limitMs) this.#report(`it ran for ${this.limitMs / 1000} s without a pause`);
    else if (silentMs >= BLOCKED_FACTOR * this.limitMs && ranMs < BLOCKED_SHARE * silentMs) {
      this.#report(`it was blocked for ${silentMs / 1000} s`);
    }
  }

  #report(what: string): void {
    this.condemn(`${what}, which bext_worker_stuck_timeout takes for an endless loop`);
  }
}
