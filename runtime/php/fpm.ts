/** The `fpm` engine: routes run on an existing PHP-FPM pool. */
import { ignore } from "../common/async.ts";
import { decodeUtf8, joinBytes } from "../common/bytes.ts";
import { Deadline } from "../common/deadline.ts";
import type { Body } from "../http/reply.ts";
import type { UpstreamFault } from "../pipeline/meter.ts";
import { upstreamAddress } from "../upstream/address.ts";
import type { Call, CallOptions, UpstreamAnswer } from "../upstream/call.ts";
import { UpstreamFailure } from "../upstream/failure.ts";
import { callFastCgi, type FastCgiRequest } from "../upstream/fastcgi/client.ts";
import { Pool } from "../upstream/fastcgi/pool.ts";
import { Params } from "../upstream/fastcgi/records.ts";
import type { Engine, PhpAnswer, PhpHost, PhpOptions, PhpRequest } from "./engine.ts";
import { MAX_ANSWER_BYTES, PhpFailure, timedOut, tooLarge } from "./engine.ts";
import { ServiceListener } from "./fpm_services.ts";
import type { Framework } from "./framework.ts";
import { frameworkVariables, newSecret, withReport } from "./sapi.ts";

const IN_MEMORY = { memoryBytes: Infinity, maxBytes: 1024 * 1024, folder: undefined, rate: 0 };

async function readWhole(body: Body): Promise<Uint8Array> {
  if (body instanceof Uint8Array) return body;
  const pieces: Uint8Array[] = [];
  try {
    for (let piece, size = 0; (piece = await body.read()); pieces.push(piece.slice())) {
      if ((size += piece.length) > MAX_ANSWER_BYTES) throw tooLarge();
    }
  } finally {
    body.close();
  }
  return joinBytes(pieces);
}

function paramsOf(variables: string[]): Params {
  return new Params(Array.from({ length: variables.length / 2 }, (_, i) => [variables[2 * i], variables[2 * i + 1]]));
}

function faultOf(error: unknown): UpstreamFault {
  if (error instanceof UpstreamFailure) return error.kind;
  return error instanceof PhpFailure && error.status === 504 ? "timeout" : "error";
}

export class FpmEngine implements Engine {
  readonly #pool: Pool;
  readonly #services: ServiceListener;
  readonly #options: CallOptions;

  constructor(readonly framework: Framework, readonly fpm: NonNullable<PhpOptions["fpm"]>, readonly host: PhpHost) {
    this.#pool = new Pool(upstreamAddress(fpm.address), fpm.tickets);
    this.#services = new ServiceListener(host);
    const { timeoutMs } = host;
    this.#options = {
      connectTimeout: timeoutMs,
      sendTimeout: timeoutMs,
      readTimeout: timeoutMs,
      maxHeadSize: 64 * 1024,
      probesIdle: false,
    };
  }

  async run(request: PhpRequest): Promise<PhpAnswer> {
    const secret = newSecret();
    const [meter, startedAt] = [this.fpm.metrics?.meter, Date.now()];
    let call: Call | undefined;
    const deadline = new Deadline(() => call?.abort(timedOut(this.host.timeoutMs)));
    deadline.arm(this.host.timeoutMs);
    this.#services.secrets.add(secret);
    try {
      const { head: { status, headers }, body } = await this.#call(request, secret, (started) => call = started)
        .catch((error) => {
          meter?.countFault(faultOf(error));
          throw error;
        });
      meter?.countAnswer(status, Date.now() - startedAt);
      const answer = { status, headers: headers.filter(([name]) => name !== "Status"), body: await readWhole(body) };
      return withReport(answer, secret) ?? this.#withoutReport(answer);
    } catch (error) {
      if (!(error instanceof UpstreamFailure)) throw error;
      if (error.kind === "timeout") throw timedOut(this.host.timeoutMs);
      throw new PhpFailure(error.wasSent ? 500 : 502, `PHP-FPM: ${decodeUtf8(error.message)}`);
    } finally {
      deadline.release();
      this.#services.secrets.delete(secret);
    }
  }

  close(): Promise<void> {
    this.#services.close();
    return Promise.resolve();
  }

  #call({ task, server, body }: PhpRequest, secret: string, onStart: (call: Call) => void): Promise<UpstreamAnswer> {
    const own = [...frameworkVariables(this.framework, task, secret), "BEXT_SERVICES", this.#services.address];
    const method = server[server.indexOf("REQUEST_METHOD") + 1];
    const warn = (text: string): void => this.host.report("warn", decodeUtf8(text).trimEnd());
    const script: FastCgiRequest = {
      params: paramsOf([...server, ...own]),
      isSafe: method === "GET",
      keepsConnections: undefined,
      page: "file" in task ? task.file : task.kind,
      meter: this.fpm.metrics?.meter,
      onStderr: warn,
    };
    const reader = (pieces = [body]) => (): Uint8Array | undefined => pieces.pop();
    return callFastCgi(this.#pool, script, {
      body: body.length > 0 ? { reader } : undefined,
      method,
      isRepeatable: true,
      wantsUpgrade: false,
      bufferLimits: () => IN_MEMORY,
      onStart,
      onEnd: ignore,
      onWarning: warn,
    }, this.#options);
  }

  /** The route called fastcgi_finish_request(), or the framework never ran. */
  #withoutReport(answer: Omit<PhpAnswer, "report">): PhpAnswer {
    if (answer.status < 400) return { ...answer, report: {} };
    const advice = `its user must be able to read the app and ${this.framework.entry}`;
    throw new PhpFailure(500, `PHP-FPM answered ${answer.status} without running the route to its end; ${advice}`);
  }
}
