import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { dirname } from "node:path";
import { planInstall } from "../../runtime/migrate/masquerade/install.ts";
import { carryOut, stamp } from "../../runtime/migrate/masquerade/plan.ts";
import { Root } from "../../runtime/migrate/masquerade/root.ts";
import { masqueradeStatus } from "../../runtime/migrate/masquerade/status.ts";
import { planUninstall } from "../../runtime/migrate/masquerade/uninstall.ts";
import { isRunning } from "../support/processes.ts";
import { Sandbox, until } from "../support/sandbox.ts";

export const SHIM = "usr/sbin/nginx";
export const KEPT = "usr/lib/bext-masquerade/nginx";
export const DROP_IN = "etc/systemd/system/nginx.service.d/bext.conf";
export const MANIFEST = "var/lib/bext-masquerade/manifest.json";
export const UNIT = "usr/lib/systemd/system/nginx.service";

const DEBIAN = [SHIM, UNIT, "etc/nginx", "etc/init.d/nginx", "etc/logrotate.d/nginx", "etc/default/nginx"];

/** A temporary root with a copy of what Debian's packages of nginx install. */
export class DebianRoot extends Sandbox {
  root = new Root(this.dir);

  constructor() {
    super({ "var/lib/dpkg/status": "", "var/lib/dpkg/diversions": "/b\n/b.old\nother\n/a\n/a.old\n:\n" });
    this.copy(...DEBIAN);
    for (const folder of ["etc/systemd/system", "run", "var/log/nginx", "var/lib/nginx", "var/lib/dpkg/updates"]) {
      Deno.mkdirSync(this.path(folder), { recursive: true });
    }
    Deno.symlinkSync("usr/lib", this.path("lib"));
  }

  copy(...paths) {
    for (const path of paths) Deno.mkdirSync(dirname(this.path(path)), { recursive: true });
    this.shell(`cd / && exec cp -a --parents "$@" "$0"`, ...paths);
  }

  /** In the script, $0 is the root, which is also the current folder. */
  shell(script, ...args) {
    return execFileSync("sh", ["-ec", script, this.dir, ...args], { cwd: this.dir, encoding: "utf8" });
  }

  /** Every name with its kind, mode and owner; files and links also with their date to the nanosecond, and content. */
  snapshot() {
    return this.shell(`find . -type d -printf '%p %m %U:%G\\n' -o -printf '%p %y %m %U:%G %n %T@ %l\\n'
      find . -type f -exec md5sum {} +`).split("\n").sort();
  }

  async #do(planFor, options = {}) {
    const before = stamp(this.root);
    const plan = await planFor(this.root, options);
    carryOut(this.root, plan, before);
    return plan;
  }

  install(options) {
    return this.#do(planInstall, options);
  }

  uninstall(options) {
    return this.#do(planUninstall, options);
  }

  status() {
    return masqueradeStatus(this.root);
  }

  pid() {
    return Number(this.read("run/nginx.pid"));
  }

  /** Daemons are nobody's children, so the sandbox does not know of them. */
  async stopDaemon(signal = "SIGTERM") {
    const pid = this.pid();
    if (!pid || !isRunning(pid)) return;
    Deno.kill(pid, signal);
    await until("the daemon to end", () => !isRunning(pid));
  }

  async [Symbol.asyncDispose]() {
    await this.stopDaemon();
    await super[Symbol.asyncDispose]();
  }
}

export function succeeded(child) {
  assert.equal(child.code, 0, child.output);
  return child.output;
}
