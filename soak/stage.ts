/** bext with two workers, PHP-FPM and a backend, in a temporary folder and on loopback. */
import { makeCertificate } from "../tests/support/certificates.ts";
import { type Child, freePort, IS_ROOT, ROOT, Sandbox } from "../tests/support/sandbox.ts";
import { startFpm, writeConfig } from "../tests/support/servers.ts";
import { FILES, httpBlock } from "./site.ts";

export interface StageOptions {
  hasApp?: boolean;
  /** As root, it then has a parent and a serving child. */
  user?: string;
  /** A command that starts bext, given the folder that bext writes to. */
  wrapper?: (disk: string) => string[];
}

export function childrenOf(pid: number): number[] {
  return [...Deno.readDirSync(`/proc/${pid}/task`)].flatMap(({ name }) => {
    try {
      return Deno.readTextFileSync(`/proc/${pid}/task/${name}/children`).split(" ").filter(Boolean).map(Number);
    } catch {
      return []; // The thread has ended.
    }
  });
}

export class Stage implements AsyncDisposable {
  static latest: Stage | undefined;
  readonly sandbox = new Sandbox(FILES);
  readonly port: number = freePort();
  readonly tlsPort: number = freePort();
  readonly backendPort: number = freePort();
  readonly authority: string;
  readonly hasApp: boolean;
  bext!: Child;
  backend!: Child;
  fpm!: Child;

  private constructor(readonly options: StageOptions) {
    this.hasApp = options.hasApp ?? true;
    const issuer = makeCertificate(this.sandbox.dir, "authority", { isCa: true });
    makeCertificate(this.sandbox.dir, "site", { names: ["127.0.0.1"], issuer });
    this.authority = Deno.readTextFileSync(issuer.cert);
  }

  static async start(options: StageOptions = {}): Promise<Stage> {
    const stage = Stage.latest = new Stage(options);
    try {
      Deno.mkdirSync(stage.sandbox.path("disk"));
      stage.fpm = await startFpm(stage.sandbox, { children: 6 });
      await Promise.all([stage.startBackend(), stage.startBext()]);
      return stage;
    } catch (error) {
      await stage[Symbol.asyncDispose]();
      throw error;
    }
  }

  async startBackend(): Promise<void> {
    this.backend = this.sandbox.start(Deno.execPath(), ["run", "-A", `${ROOT}/soak/backend.ts`, `${this.backendPort}`]);
    await this.backend.printed(/listening/);
  }

  async startBext(): Promise<void> {
    const { user = "root", wrapper } = this.options;
    const main = `${IS_ROOT || wrapper ? `user ${user};` : ""} bext_worker_stuck_timeout 3s; error_log stderr notice;`;
    // The name puts the pid file and the temporary folders under disk/.
    const config = writeConfig(this.sandbox, "disk/bext", this.port, httpBlock(this), main);
    Deno.renameSync(config, this.sandbox.path("nginx.conf"));
    this.sandbox.write({ "nginx.conf": this.sandbox.read("nginx.conf").replace("error_log stderr;", "") });
    const bext = [
      Deno.execPath(),
      "run",
      "-A",
      `${ROOT}/main.ts`,
      "serve",
      "--nginx-config",
      "nginx.conf",
      "--workers=2",
    ];
    const [program, ...args] = [...wrapper?.(this.sandbox.path("disk")) ?? [], ...bext];
    this.bext = this.sandbox.start(program, args);
    await this.bext.printed(/listening on/);
  }

  /** Does `act`, and waits until bext has printed something new that matches. */
  async expectLine(pattern: RegExp, act: () => unknown): Promise<void> {
    const seen = this.bext.output.length;
    await act();
    await this.bext.until(pattern, () => pattern.test(this.bext.output.slice(seen)));
  }

  reload(): Promise<void> {
    return this.expectLine(/\[notice\].* reloaded/, () => this.bext.signal("SIGHUP"));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.sandbox[Symbol.asyncDispose]();
  }
}
