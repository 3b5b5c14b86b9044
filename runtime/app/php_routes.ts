/** An app's PHP files as routes. It is loaded only for an app that has some. */
import { Buffer } from "node:buffer";
import type { Context } from "hono";
import { HTTPException } from "hono/http-exception";
import { locks } from "../cache/locks.ts";
import { NO_BYTES } from "../common/bytes.ts";
import { messageOf, stackOf, UserError } from "../common/errors.ts";
import type { Engine, PhpAnswer, PhpHost, PhpOptions, PhpRequest, PhpTask } from "../php/engine.ts";
import { FAILURE_TITLES, PHP_DEFAULTS, PhpFailure } from "../php/engine.ts";
import { serverVariables } from "../php/server_variables.ts";
import { startEngine } from "../php/start.ts";
import type { AppOptions } from "./application.ts";
import { type AppServices, Bext, currentApp } from "./bext.ts";
import { plainAnswer } from "./error_answers.ts";
import { type MethodHandlers, METHODS } from "./methods.ts";
import type { PageModule } from "./page_module.ts";
import { responseOf } from "./php_answer.ts";
import { PhpPage } from "./php_page.ts";
import { type AppFiles, isPhp, phpFilesOf } from "./route_files.ts";
import type { Layout } from "./types.ts";
import { refuseFile } from "./user_code.ts";

const SERVICES = ["invalidate", "invalidatePath", "publish", "schedule", "unschedule"];

async function callService(app: AppServices, call: string): Promise<string> {
  try {
    const { service, args } = JSON.parse(call);
    if (!SERVICES.includes(service)) throw new Error(`bext has no service "${service}"`);
    await currentApp.run(app, () => Reflect.apply(Reflect.get(Bext, service), Bext, args));
    return "{}";
  } catch (error) {
    return JSON.stringify({ error: messageOf(error) });
  }
}

/** PHP would print such a file, secrets and all, instead of running it. */
async function refuseUtf16(file: string): Promise<void> {
  const [first, second] = await Deno.readFile(file);
  if (first === 0 || second === 0 || first >= 0xfe) refuseFile(file, "is saved as UTF-16; save it as UTF-8");
}

function errorWithStack(stack: string): Error {
  return Object.assign(new Error(stack.split("\n    at ")[0]), { stack });
}

export class PhpRoutes {
  private constructor(
    readonly engine: Engine,
    readonly options: AppOptions,
    readonly files: string[],
    readonly hasWorkerScript: boolean,
  ) {}

  static async start(files: AppFiles, options: AppOptions, app: AppServices): Promise<PhpRoutes> {
    const php: PhpOptions = options.php ?? { ...PHP_DEFAULTS, poolId: crypto.randomUUID() };
    const phpFiles = phpFilesOf(files);
    if (!php.enabled) refuseFile(phpFiles[0], "is PHP, which is turned off; enable it, or remove the file");
    const host: PhpHost = { ...options, callService: (call) => callService(app, call) };
    const layouts = Object.fromEntries([...files.layouts].filter(([, file]) => isPhp(file)));
    const { engine, framework } = await startEngine({ dir: options.dir, layouts }, php, host);
    return new PhpRoutes(engine, options, phpFiles, framework.hasWorkerScript);
  }

  /** Runs the worker script now, in the background, so that its schedules do not wait for a visitor. */
  boot(): void {
    if (!this.hasWorkerScript) return;
    // One thread is enough, and several would each start an instance.
    const name = `php boot ${this.options.php?.poolId} ${this.options.dir}`;
    locks.request(name, { ifAvailable: true }, (lock) => lock && this.#runAlone({ kind: "boot" })).catch((error) =>
      this.options.report("error", stackOf(error))
    );
  }

  /** Rejects with the syntax errors in the PHP files, or with what the worker script throws. */
  async check(): Promise<void> {
    let problems = "";
    try {
      problems = new TextDecoder().decode((await this.#runAlone({ kind: "lint", files: this.files })).body).trim();
    } catch (error) {
      if (!(error instanceof PhpFailure)) throw new UserError(stackOf(error));
      this.options.report("warn", `the PHP files were not checked: ${error.message}`);
    }
    if (problems) throw new UserError(problems);
  }

  close(): Promise<void> {
    return this.engine.close();
  }

  async loadPage(file: string, layouts: ReadonlyMap<string, Layout>): Promise<PageModule> {
    await refuseUtf16(file);
    return new PhpPage(file, this, layouts);
  }

  async loadApiRoute(file: string): Promise<MethodHandlers> {
    await refuseUtf16(file);
    const handler = async (c: Context): Promise<Response> => {
      const body = c.req.raw.body ? new Uint8Array(await c.req.arrayBuffer()) : NO_BYTES;
      // PHP would drop the output of a HEAD request, and the report with it.
      const isHead = c.req.method === "HEAD";
      const task = { kind: "api", file, params: c.req.param(), isHead } as const;
      const answer = await this.run(c, task, isHead ? "GET" : c.req.method, body);
      if (isHead) c.header("Content-Length", String(answer.body.length));
      return responseOf(c, answer);
    };
    return Object.fromEntries(METHODS.map((method) => [method, handler]));
  }

  /** For TypeScript pages. A PHP page gets a PHP layout in the same call. */
  async loadLayout(file: string): Promise<Layout> {
    await refuseUtf16(file);
    return async (html, meta, c) => {
      const body = Buffer.from(JSON.stringify({ html: String(html).toWellFormed(), meta }));
      return responseOf(c, await this.run(c, { kind: "layout", file }, "POST", body));
    };
  }

  /** Runs a task for a request. What it throws is for the app's error handler. */
  async run(c: Context, task: PhpTask, method: string, body: Uint8Array): Promise<PhpAnswer> {
    const { url, raw } = c.req;
    const headers = task.kind === "api" ? raw.headers : [...raw.headers].filter(([key]) => key !== "content-type");
    const server = serverVariables({ method, url, headers, bodySize: body.length, client: c.env?.remoteAddr });
    try {
      return await this.call({ task, server, body });
    } catch (error) {
      if (!(error instanceof PhpFailure)) throw error;
      const message = `${"file" in task ? task.file : "PHP"}: ${error.message}`;
      if (error.status === 500) throw errorWithStack(message);
      this.options.report("error", message);
      if (error.status === 503) c.header("Retry-After", "1");
      const res = await plainAnswer(
        c,
        error.status,
        FAILURE_TITLES[error.status],
        this.options.isDev ? message : undefined,
      );
      throw new HTTPException(error.status, { res });
    }
  }

  #runAlone(task: PhpTask): Promise<PhpAnswer> {
    const server = serverVariables({ method: "GET", url: "http://localhost/", headers: [], bodySize: 0 });
    return this.call({ task, server, body: NO_BYTES });
  }

  /** Rejects with a PhpFailure, or with what PHP did not catch. */
  async call(request: PhpRequest): Promise<PhpAnswer> {
    const answer = await this.engine.run(request);
    const { status, report: { error } } = answer;
    if (error) throw errorWithStack(error);
    if (status < 200 || status > 599) throw new PhpFailure(500, `the status ${status} cannot be sent`);
    return answer;
  }
}
