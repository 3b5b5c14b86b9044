import { spawn } from "node:child_process";
import { dirname, join } from "node:path";

export const ROOT = join(import.meta.dirname, "../..");
export const IS_ROOT = Deno.uid() === 0;

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Resolves to the first truthy result. The limit only turns a hang into a failure. */
export async function until(what, probe, limitMs = 30_000) {
  for (const giveUpAt = Date.now() + limitMs; Date.now() < giveUpAt; await sleep(15)) {
    const result = await probe();
    if (result) return result;
  }
  throw new Error(`gave up waiting for ${what}`);
}

const PORTS = 11_000;
const reservations = [];

/**
 * Below the ephemeral range, so that no outgoing connection takes it before the server does. Holding a second port
 * reserves it against other tests, also while nothing listens on it.
 */
export function freePort() {
  for (;;) {
    const port = 10_000 + Math.floor(Math.random() * PORTS);
    try {
      reservations.push(Deno.listen({ hostname: "127.0.0.1", port: port + PORTS }));
      Deno.listen({ hostname: "0.0.0.0", port }).close();
      return port;
    } catch { /* taken */ }
  }
}

export function accepts(address) {
  return Deno.connect(address).then((connection) => (connection.close(), true), () => false);
}

export class Child {
  output = "";
  code = undefined;

  constructor(program, args, { cwd, env } = {}) {
    this.process = spawn(program, args, {
      cwd,
      env: { ...Deno.env.toObject(), NO_COLOR: "1", ...env },
      stdio: ["ignore", "pipe", "pipe"],
    });
    for (const stream of [this.process.stdout, this.process.stderr]) {
      stream.setEncoding("utf8").on("data", (text) => this.output += text);
    }
    this.closed = new Promise((resolve) => this.process.on("close", resolve));
    this.exited = new Promise((resolve) =>
      this.process.on("exit", (code, signal) => resolve(this.code = code ?? signal))
    );
  }

  get pid() {
    return this.process.pid;
  }

  signal(name) {
    if (this.code === undefined) Deno.kill(this.pid, name);
  }

  /** Like `until`, but fails at once, with the output, if the process ends. */
  until(what, probe) {
    return until(what, async () => {
      const result = await probe();
      if (result || this.code === undefined) return result;
      await sleep(50);
      throw new Error(`the process ended (${this.code})`);
    }).catch((error) =>
      Promise.reject(new Error(`${error.message}; waiting for ${what}; its output:\n${this.output}`))
    );
  }

  printed(pattern) {
    return this.until(pattern, () => pattern.exec(this.output));
  }

  async stop(signal = "SIGTERM") {
    this.signal(signal);
    const timer = setTimeout(() => this.signal("SIGKILL"), 5000);
    await this.exited;
    clearTimeout(timer);
    return this.code;
  }
}

/** A temporary folder and the processes that were started for it. Use it with `await using`. */
export class Sandbox {
  dir = Deno.realPathSync(Deno.makeTempDirSync({ prefix: "bext-test-" }));
  #children = [];

  constructor(files = {}) {
    Deno.chmodSync(this.dir, 0o755);
    this.write(files);
  }

  path(name) {
    return join(this.dir, name);
  }

  write(files) {
    for (const [name, content] of Object.entries(files)) {
      Deno.mkdirSync(dirname(this.path(name)), { recursive: true });
      Deno.writeFileSync(this.path(name), typeof content === "string" ? new TextEncoder().encode(content) : content);
    }
  }

  /** Empty if there is no such file. */
  read(name) {
    try {
      return Deno.readTextFileSync(this.path(name));
    } catch {
      return "";
    }
  }

  start(program, args, options = {}) {
    const child = new Child(program, args, { cwd: this.dir, ...options });
    this.#children.unshift(child);
    return child;
  }

  async run(program, args, options) {
    const child = this.start(program, args, options);
    await Promise.all([child.exited, child.closed]);
    return child;
  }

  async [Symbol.asyncDispose]() {
    for (const child of this.#children) await child.stop();
    Deno.removeSync(this.dir, { recursive: true });
  }
}
