import { ownPulse } from "../common/pulse.ts";
import { bindingName } from "../http/binding.ts";
import type { Endpoint } from "../http/endpoint.ts";
import { Listener, type ListenerHost } from "../http/listener.ts";
import type { AdminListener } from "../modules/admin/listener.ts";
import type { Feature } from "../modules/features.ts";
import { loadRegistry } from "../modules/list.ts";
import type { Sites } from "../pipeline/sites.ts";
import { compileAssignment } from "./assigned_sites.ts";
import type { FileEntry } from "./followed_files.ts";
import { trimHeapSoon } from "./heap_trimming.ts";
import type { LogBatcher } from "./log_batcher.ts";
import type { Assignment, Drain } from "./messages.ts";
import type { AskForReload } from "./reload_requests.ts";

const adminListeners = new WeakMap<Sites, AdminListener>();

function stopServices(sites: Sites | undefined): Promise<unknown> {
  return Promise.all((sites?.load.services ?? []).map((service) => service.stop?.()));
}

/** What one worker serves. A new assignment replaces the sites whole, and keeps the connections. */
export class WorkerServer implements ListenerHost {
  #sites: Sites | undefined;
  /** Until the first sites serve, their admin listener answers alone. */
  #starting: Sites | undefined;
  #prepared: { sites: Sites; assignment: Assignment } | undefined;
  #files: Assignment["files"] | undefined;
  #connectionIds: Int32Array = new Int32Array(1);
  readonly #listeners = new Map<string, Listener>();
  /** Listeners that a reload removed, until their last request is answered. */
  readonly #closing = new Map<Listener, Promise<unknown>>();

  constructor(readonly logs: LogBatcher, readonly reload: AskForReload) {}

  /** Loads bext's own code alone, so it may run as root. */
  async preload(features: Feature[]): Promise<void> {
    await Promise.all([loadRegistry(features), features.includes("app") && import("../app/application.ts")]);
  }

  async prepare(assignment: Assignment): Promise<void> {
    stopServices(this.#prepared?.sites);
    this.#prepared = undefined;
    for (const [path, descriptor] of assignment.logs) this.logs.descriptors.set(path, descriptor);
    const registry = await loadRegistry(assignment.features);
    const sites = ownPulse.excuse(() => compileAssignment(assignment, registry, (path) => this.logs.open(path)));
    await this.#prepareAdmin(sites, assignment);
    for (const service of sites.load.services) await service.start?.();
    for (const service of sites.load.services) await service.ready?.();
    this.#prepared = { sites, assignment };
  }

  serve(): void {
    if (!this.#prepared) throw new Error("nothing is prepared");
    const { sites, assignment: { bindings, connectionIds, files } } = this.#prepared;
    stopServices(this.#sites);
    if (!this.#sites) trimHeapSoon(() => this.#listeners.values().every(({ isIdle }) => isIdle));
    this.#starting = undefined;
    [this.#sites, this.#connectionIds, this.#files, this.#prepared] = [sites, connectionIds, files, undefined];

    const wanted = new Map(bindings.map((binding) => [bindingName(binding), binding]));
    for (const name of this.#listeners.keys()) if (!wanted.has(name)) this.#close(name, 0);
    for (const listener of this.#listeners.values()) listener.reloaded();
    for (const [name, binding] of wanted) {
      if (!this.#listeners.has(name)) this.#listeners.set(name, new Listener(binding, this));
    }
    for (const service of sites.load.services) service.begin?.();
  }

  replaceFiles(files: readonly FileEntry[]): void {
    // A replacement for a dead worker may be between its first two orders.
    for (const known of [this.#files, this.#prepared?.assignment.files]) {
      for (const entry of files) known?.set(...entry);
    }
  }

  stopAccepting(idleGraceMs: number): void {
    for (const name of this.#listeners.keys()) this.#close(name, idleGraceMs);
  }

  async drain({ idleGraceMs, timeoutMs, isFinal }: Drain): Promise<void> {
    const admin = isFinal && this.#sites && adminListeners.get(this.#sites);
    if (admin) admin.phase = "draining";
    const last = new Set(admin ? admin.listens.map(bindingName) : []);
    for (const name of this.#listeners.keys()) if (!last.has(name)) this.#close(name, idleGraceMs);
    const { promise: timedOut, resolve } = Promise.withResolvers<true>();
    const timer = timeoutMs === undefined ? undefined : setTimeout(() => resolve(true), timeoutMs);
    const background = this.#sites?.load.services.map((service) => service.drain?.()) ?? [];
    if (await Promise.race([Promise.all([...this.#closing.values(), ...background]), timedOut]) === true) {
      const message = `what was still open after ${timeoutMs} ms (worker_shutdown_timeout) is cut off`;
      if (timeoutMs !== 0) this.#sites?.errorLog.write("warn", message);
      for (const listener of this.#closing.keys()) listener.closeConnections();
    }
    for (const name of last) this.#close(name, 0);
    if (admin) await Promise.race([Promise.all(this.#closing.values()), timedOut]);
    clearTimeout(timer);
    await Promise.all([stopServices(this.#sites), stopServices(this.#prepared?.sites)]);
  }

  findEndpoint(localAddress: string, localPort: number): Endpoint | undefined {
    return (this.#sites ?? this.#starting)?.findEndpoint(localAddress, localPort);
  }

  nextConnectionId(): number {
    return (Atomics.add(this.#connectionIds, 0, 1) + 1) >>> 0;
  }

  reportError(message: string): void {
    if (this.#sites) this.#sites.errorLog.write("error", message);
    else this.logs.open("/dev/stderr")(`${message}\n`);
  }

  async #prepareAdmin(sites: Sites, assignment: Assignment): Promise<void> {
    const { load } = sites;
    if (!assignment.features.includes("admin")) return;
    const listener = (await import("../modules/admin/mod.ts")).adminListenerOf(load);
    if (!listener) return;
    adminListeners.set(sites, listener);
    const { createAdminApp } = await import("../admin/app.ts");
    listener.attach(createAdminApp({ load, listener, assignment, reload: this.reload }));
    if (!assignment.isFirst) return;
    this.#starting = sites;
    for (const binding of assignment.bindings.filter(({ isAdmin }) => isAdmin)) {
      this.#listeners.set(bindingName(binding), new Listener(binding, this));
    }
  }

  #close(name: string, idleGraceMs: number): void {
    const listener = this.#listeners.get(name);
    this.#listeners.delete(name);
    if (listener) this.#closing.set(listener, listener.drain(idleGraceMs).then(() => this.#closing.delete(listener)));
  }
}
