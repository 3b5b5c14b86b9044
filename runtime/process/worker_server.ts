import type { Endpoint } from "../http/endpoint.ts";
import { bindingName, Listener, type ListenerHost } from "../http/listener.ts";
import { registry } from "../modules/mod.ts";
import type { Host } from "../pipeline/load.ts";
import { Sites } from "../pipeline/sites.ts";
import type { LogBatcher } from "./log_batcher.ts";
import type { Assignment, Drain } from "./messages.ts";

/** What one worker serves. A new assignment replaces the sites whole, and keeps the connections. */
export class WorkerServer implements ListenerHost {
  #sites: Sites | undefined;
  #connectionIds: Int32Array = new Int32Array(1);
  readonly #listeners = new Map<string, Listener>();
  /** Listeners that a reload removed, until their last request is answered. */
  readonly #closing = new Map<Listener, Promise<unknown>>();

  constructor(readonly logs: LogBatcher) {}

  async serve({ tree, bindings, memory, connectionIds }: Assignment): Promise<void> {
    const host: Host = {
      openLog: (path) => this.logs.open(path),
      sharedMemory(name): SharedArrayBuffer {
        const zone = memory.get(name);
        if (!zone) throw new Error(`the supervisor allotted no memory for "${name}"`);
        return zone;
      },
    };
    const sites = new Sites(tree, registry, host);
    for (const service of sites.load.services) await service.start?.();
    const previous = this.#sites;
    [this.#sites, this.#connectionIds] = [sites, connectionIds];
    for (const service of previous?.load.services ?? []) service.stop?.();

    const wanted = new Map(bindings.map((binding) => [bindingName(binding), binding]));
    for (const name of this.#listeners.keys()) if (!wanted.has(name)) this.#close(name, 0);
    for (const [name, binding] of wanted) {
      if (!this.#listeners.has(name)) this.#listeners.set(name, new Listener(binding, this));
    }
  }

  async drain({ idleGraceMs, timeoutMs }: Drain): Promise<void> {
    for (const name of this.#listeners.keys()) this.#close(name, idleGraceMs);
    const { promise: timedOut, resolve } = Promise.withResolvers<true>();
    const timer = setTimeout(() => resolve(true), timeoutMs);
    if (await Promise.race([Promise.all(this.#closing.values()), timedOut]) === true) {
      this.reportError(`requests were still running after ${timeoutMs} ms (worker_shutdown_timeout), and were cut off`);
      for (const listener of this.#closing.keys()) listener.closeConnections();
    }
    clearTimeout(timer);
    for (const service of this.#sites?.load.services ?? []) service.stop?.();
  }

  findEndpoint(localAddress: string, localPort: number): Endpoint | undefined {
    return this.#sites?.findEndpoint(localAddress, localPort);
  }

  nextConnectionId(): number {
    return (Atomics.add(this.#connectionIds, 0, 1) + 1) >>> 0;
  }

  reportError(message: string): void {
    if (this.#sites) this.#sites.errorLog.write("error", message);
    else this.logs.open("/dev/stderr")(`${message}\n`);
  }

  #close(name: string, idleGraceMs: number): void {
    const listener = this.#listeners.get(name);
    this.#listeners.delete(name);
    if (listener) this.#closing.set(listener, listener.drain(idleGraceMs).then(() => this.#closing.delete(listener)));
  }
}
