import { locks } from "../cache/locks.ts";
import type { Service } from "../pipeline/load.ts";
import type { ManagedCertificate } from "./managed.ts";

/** For each authority, so that one which hangs holds up no other. */
const MAX_ORDERS_AT_ONCE = 4;
/** So that a removed file, a changed clock or a machine's sleep is noticed. */
const MAX_SLEEP_MS = 60_000;

/** Renews a configuration's certificates. One worker does so, and another takes over when it ends. */
export class Keeper implements Service {
  readonly #running = new Set<ManagedCertificate>();
  readonly #lookAt = new Map<ManagedCertificate, number>();
  readonly #stopped = Promise.withResolvers<void>();
  #isStopped = false;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(readonly certificates: readonly ManagedCertificate[]) {}

  begin(): void {
    locks.request("certificate keeper", {}, () => {
      this.#startWhatIsDue();
      return this.#stopped.promise;
    });
  }

  drain(): void {
    this.stop();
  }

  /** Orders in progress are not waited for. They run on while the worker lives, and are taken up again if it ends. */
  stop(): void {
    this.#isStopped = true;
    clearTimeout(this.#timer);
    this.#stopped.resolve();
  }

  #startWhatIsDue(): void {
    if (this.#isStopped) return;
    const now = performance.now();
    let next = now + MAX_SLEEP_MS;
    for (const certificate of this.certificates) {
      if (this.#running.has(certificate)) continue;
      const lookAt = this.#lookAt.get(certificate) ?? 0;
      if (lookAt > now) next = Math.min(next, lookAt);
      else if (this.#hasRoomFor(certificate)) next = Math.min(next, this.#look(certificate, now));
    }
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#startWhatIsDue(), next - now);
  }

  #hasRoomFor({ issuer }: ManagedCertificate): boolean {
    return [...this.#running].filter((other) => other.issuer.id === issuer.id).length < MAX_ORDERS_AT_ONCE;
  }

  /** Starts a renewal if it is due. Returns when to look again. */
  #look(certificate: ManagedCertificate, now: number): number {
    const wait = certificate.dueAt() - Date.now();
    if (wait > 0) {
      const lookAt = now + Math.min(wait, MAX_SLEEP_MS);
      this.#lookAt.set(certificate, lookAt);
      return lookAt;
    }
    this.#running.add(certificate);
    certificate.renew().finally(() => {
      this.#running.delete(certificate);
      this.#startWhatIsDue();
    });
    return Infinity;
  }
}
