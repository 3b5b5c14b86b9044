/** One of the two servers, as a child process. */
import { type ChildProcess, spawn } from "node:child_process";
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { ignore, sleep } from "../../common/async.ts";
import { fromByteString } from "../../common/bytes.ts";
import { UserError } from "../../common/errors.ts";
import { ownCommand } from "../../common/packaging.ts";
import { printDirectives, printTree } from "../../config/printer.ts";
import type { Directive, Position } from "../../config/tree.ts";
import { takesErrorLogFlag } from "./binary.ts";
import type { Copy } from "./copy.ts";

const START_MS = 120_000;
const STOP_MS = 5000;
const KEPT_OUTPUT = 4000;
/** They would hand a copy the live server's sockets, or let it speak to systemd in its name. */
const WITHHELD_VARIABLES = /^(NGINX|NGINX_BPF_MAPS|NOTIFY_SOCKET|LISTEN_\w+|WATCHDOG_\w+)$/;
/** Ends the server's process group when its standard input closes, which happens even if we are killed outright. */
const WHILE_WE_LIVE = 'exec 3<&0; (read -r _ <&3; kill -TERM -$$) >/dev/null 2>&1 & exec "$@" 3<&- </dev/null';

/** What each line of the printed directives comes from. */
function originsOfLines(directives: readonly Directive[]): Position[] {
  return directives.flatMap((each) => each.block ? [each, ...originsOfLines(each.block), each] : each);
}

export class Server {
  readonly #configFile: string;
  readonly #child: ChildProcess;
  readonly #ended: Promise<void>;
  #hasEnded = false;
  #hasAnnounced = false;
  #output = "";

  constructor(readonly copy: Copy) {
    const { tree, side, original: { binary } } = copy;
    const isNginx = side.name === "nginx";
    const file = this.#configFile = join(side.folder, "copy.conf");
    const text = isNginx ? printDirectives(tree.directives) : printTree(tree, { showsSecrets: true });
    Deno.writeFileSync(file, fromByteString(text), { mode: 0o600, createNew: true });
    const command = isNginx
      ? [binary.path, "-p", `${tree.prefix}/`, "-c", file, ...takesErrorLogFlag(binary) ? ["-e", "stderr"] : []]
      : [...ownCommand(), "serve", "--nginx-config", file, "--workers", "1"];
    const env = Object.entries(Deno.env.toObject()).filter(([name]) => !WITHHELD_VARIABLES.test(name));
    this.#child = spawn("/bin/sh", ["-c", WHILE_WE_LIVE, "sh", ...command], {
      env: Object.fromEntries(env),
      detached: true,
    });
    for (const stream of [this.#child.stdout, this.#child.stderr]) {
      stream?.setEncoding("utf8").on("data", (text) => this.#output = (this.#output + text).slice(-KEPT_OUTPUT));
    }
    this.#child.stdout?.on("data", (text) => this.#hasAnnounced ||= text.includes("listening on"));
    this.#child.stdin?.on("error", ignore);
    // It is "close" that waits for the workers too, which share its output.
    this.#ended = new Promise((resolve) => this.#child.on("close", () => resolve()).on("error", () => resolve()));
    this.#child.on("exit", () => this.#child.stdin?.end());
    this.#ended.then(() => this.#hasEnded = true);
  }

  /** Its last words, with the lines of the copy traced back to the user's files. */
  #failure(what: string): UserError {
    const { tree, side } = this.copy;
    const origins = [...side.name === "bext" ? [{ file: tree.file, line: 0 }] : [], ...originsOfLines(tree.directives)];
    const output = this.#output.replaceAll(this.#configFile, "\0").replace(/\0(?::(\d+))?/g, (_, number) => {
      const { file = tree.file, line = 0 } = origins[number - 1] ?? {};
      return line ? `${file}:${line}` : file;
    });
    return new UserError(`the copy of ${side.name} ${what}:\n${output.trim()}`);
  }

  async started(signal?: AbortSignal): Promise<void> {
    const { pidFile, side } = this.copy;
    // Each comes only after every socket is bound.
    const isUp = (): boolean => side.name === "nginx" ? existsSync(pidFile) : this.#hasAnnounced;
    for (const giveUpAt = Date.now() + START_MS; !isUp(); await sleep(20)) {
      signal?.throwIfAborted();
      if (this.#hasEnded || Date.now() > giveUpAt) throw this.#failure("did not start");
    }
    // It may hold secrets, and is not read again.
    Deno.removeSync(this.#configFile);
  }

  assertRunning(): void {
    if (this.#hasEnded) throw this.#failure("ended by itself");
  }

  /** Makes the next answer a fresh one from the backend. */
  emptyCaches(): void {
    for (const folder of this.copy.cacheFolders) {
      // The serving user owns what is inside, and Deno's removal follows no link that it might plant.
      for (const name of readdirSync(folder)) {
        try {
          Deno.removeSync(join(folder, name), { recursive: true });
        } catch { /* nginx is at work there too */ }
      }
    }
  }

  async stop(): Promise<void> {
    this.#child.stdin?.end();
    const timer = setTimeout(() => {
      try {
        if (this.#child.pid) Deno.kill(-this.#child.pid, "SIGKILL");
      } catch { /* it has just ended */ }
    }, STOP_MS);
    await this.#ended;
    clearTimeout(timer);
  }
}
