/** A real nginx in the background, on ports and files of its own, and whatever takes its place. */
import assert from "node:assert/strict";
import { isMaster } from "../../runtime/migrate/takeover/nginx.ts";
import { childrenOf, isRunning, processesWhere, procFile, signal } from "../../runtime/migrate/takeover/processes.ts";
import { request } from "../support/client.ts";
import { NGINX } from "../support/packages.ts";
import { accepts, freePort, Sandbox, until } from "../support/sandbox.ts";
import { runBext, writeConfig } from "../support/servers.ts";
import { serverOf } from "./load.ts";

export class Rig extends Sandbox {
  port = freePort();
  address = { hostname: "127.0.0.1", port: this.port };
  config = this.path("nginx.conf");
  pidFile = this.path("nginx.pid");

  constructor(files = {}) {
    super({ "www/index.html": "home", ...files });
  }

  configure(http = "server { %LISTEN%; }", main) {
    writeConfig(this, "nginx", this.port, `add_header X-Pid $pid; ${http}`, main);
    this.write({ "nginx.conf": this.read("nginx.conf").replace("error_log stderr", "error_log error.log") });
  }

  async startNginx(flags = ["-p", this.dir, "-c", this.config]) {
    const nginx = this.start(NGINX, ["-e", "stderr", ...flags]);
    if (!flags.join(" ").includes("daemon off")) assert.equal(await nginx.exited, 0, nginx.output);
    await until("nginx to listen", async () => isMaster({ pid: this.pid }) && await accepts(this.address));
    return this.pid;
  }

  get pid() {
    return Number(this.read("nginx.pid"));
  }

  get journal() {
    return JSON.parse(this.read(".bext/nginx.conf.takeover.json"));
  }

  /** "nginx" or "bext". */
  async whoAnswers() {
    return serverOf(await request(this.port, "/"));
  }

  bext(command, ...flags) {
    return runBext(this, "nginx", command, "--nginx-config", this.config, ...flags);
  }

  #isServer(pid) {
    const command = procFile(pid, "cmdline");
    return command.includes(this.config) && /^nginx: master|\0nginx\0-c\0/.test(command);
  }

  /** The masters and bexts that were started with this folder's configuration. */
  servers() {
    return processesWhere((pid) => this.#isServer(pid));
  }

  async untilOneServerIsLeft() {
    // For its first moment, a worker has its master's title.
    const servers = this.servers();
    await until("the other server to end", () => servers.filter(({ pid }) => this.#isServer(pid)).length === 1);
  }

  async killServers() {
    const all = this.servers().flatMap((server) => [server, ...childrenOf(server)]);
    for (const process of all) signal(process, "SIGKILL");
    await until("the servers to end", () => !all.some(isRunning));
  }

  async [Symbol.asyncDispose]() {
    // A root bext that is killed leaves its folders behind.
    const servers = this.servers();
    for (const server of servers) for (const name of ["SIGTERM", "SIGCONT"]) signal(server, name);
    await until("the servers to end", () => !servers.some(isRunning), 10_000).catch(() => this.killServers());
    await super[Symbol.asyncDispose]();
  }
}
