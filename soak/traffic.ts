/** A steady mix of requests, each of whose bodies is checked. */
import assert from "node:assert/strict";
import { sleep } from "../tests/support/sandbox.ts";
import { contentOf } from "./content.ts";
import { FILE_SIZES } from "./site.ts";
import type { Stage } from "./stage.ts";

const TICK_MS = 50;
const MAX_IN_FLIGHT = 64;
const HANG_MS = 60_000;
const KEYS = 200;
/** Odd sizes come chunked. The largest go to files, in the cache and on their way through. */
const SIZES = [500, 501, 4000, 4001, 20_000, 20_001, 20_002, 90_001];
const LARGE = [1_500_000, 1_500_001];

export const PHP = ["php", "cached-php"];
export const PROXIED = ["proxy", "cached-proxy", "upload"];
const APP = ["api/body", "page"];
export const EVERYTHING = ["file", ...PHP, ...PROXIED, ...APP];

/** "failed" is honest: an error status, or a connection that broke. "wrong" and "hung" never pass. */
export interface Outcome {
  verdict: "right" | "failed" | "wrong" | "hung";
  detail: string;
}

const pick = <T>(all: readonly T[]): T => all[Math.floor(Math.random() * all.length)];

export class Traffic implements Disposable {
  readonly counts = { right: 0, excused: 0 };
  readonly problems: string[] = [];
  readonly #inFlight = new Set<Promise<void>>();
  readonly #faults: { kinds: readonly string[]; endedAt: number }[] = [];
  readonly #transports: { name: string; origin: string; client: Deno.HttpClient }[];
  #timer: ReturnType<typeof setInterval> | undefined;

  constructor(readonly stage: Stage) {
    const [plain, secure] = [`http://127.0.0.1:${stage.port}`, `https://127.0.0.1:${stage.tlsPort}`];
    const client = (options: Deno.CreateHttpClientOptions): Deno.HttpClient =>
      Deno.createHttpClient({ caCerts: [stage.authority], poolIdleTimeout: 1000, http2: false, ...options });
    this.#transports = [
      { name: "HTTP/1.1", origin: plain, client: client({}) },
      { name: "a new connection", origin: plain, client: client({ poolMaxIdlePerHost: 0 }) },
      { name: "TLS", origin: secure, client: client({}) },
      { name: "HTTP/2", origin: secure, client: client({ http1: false, http2: true }) },
    ];
  }

  start(perSecond: number): this {
    this.#timer = setInterval(() => {
      for (let i = 0; i < perSecond * TICK_MS / 1000 && this.#inFlight.size < MAX_IN_FLIGHT; i++) {
        const done: Promise<void> = this.#sendOne().then(() => void this.#inFlight.delete(done));
        this.#inFlight.add(done);
      }
    }, TICK_MS);
    return this;
  }

  /** Waits for the requests under way, and fails if any so far had a problem. */
  async pause(): Promise<void> {
    clearInterval(this.#timer);
    await Promise.all(this.#inFlight);
    const shown = this.problems.slice(0, 10).join("\n");
    assert(this.problems.length === 0, `${this.problems.length} requests had a problem:\n${shown}`);
  }

  /** Requests of these kinds may fail while `fault` runs. */
  async excusing<T>(kinds: readonly string[], fault: () => Promise<T>): Promise<T> {
    const window = { kinds, endedAt: Infinity };
    this.#faults.push(window);
    try {
      return await fault();
    } finally {
      await sleep(500);
      window.endedAt = performance.now();
    }
  }

  async ask(kind: string, key: string, size: number, transport = this.#transports[0]): Promise<Outcome> {
    const { name, origin, client } = transport;
    const expected = contentOf(key, size);
    const target = kind === "file" ? `/${size}.txt` : `/${kind === "upload" ? "proxy" : kind}?key=${key}&size=${size}`;
    const outcome = (verdict: Outcome["verdict"], what: unknown): Outcome => ({
      verdict,
      detail: `${new Date().toISOString().slice(11, 23)} ${kind} ${target} over ${name}: ${what}`,
    });
    const signal = AbortSignal.timeout(HANG_MS);
    const headers = { "Accept-Encoding": pick(["gzip", "identity", "identity"]) };
    try {
      const upload = kind === "upload" ? { method: "POST", body: expected } : {};
      const response = await fetch(origin + target, { client, signal, headers, ...upload });
      const body = await response.text();
      if (response.status >= 500) return outcome("failed", response.status);
      if (response.status === 200 && body === expected) return outcome("right", response.headers.get("x-cache"));
      return outcome("wrong", `${response.status} with ${body.length} bytes`);
    } catch (error) {
      return outcome(signal.aborted ? "hung" : "failed", (error as Error).cause ?? error);
    }
  }

  toString(): string {
    return `${this.counts.right} right answers, ${this.counts.excused} honest failures during faults, none wrong`;
  }

  [Symbol.dispose](): void {
    clearInterval(this.#timer);
    for (const { client } of this.#transports) client.close();
  }

  async #sendOne(): Promise<void> {
    const kind = pick(EVERYTHING.filter((kind) => this.stage.hasApp || !APP.includes(kind)));
    const number = Math.floor(Math.random() * KEYS);
    const size = number < LARGE.length ? LARGE[number] : SIZES[number % SIZES.length];
    const file = FILE_SIZES[number < 10 ? 2 : number % 2];
    const startedAt = performance.now();
    const [key, bytes] = kind === "file" ? ["file", file] : [`key-${number}`, size];
    const { verdict, detail } = await this.ask(kind, key, bytes, pick(this.#transports));
    const isExcused = this.#faults.some(({ kinds, endedAt }) => kinds.includes(kind) && endedAt >= startedAt);
    if (verdict === "right") this.counts.right++;
    else if (verdict === "failed" && isExcused) this.counts.excused++;
    else this.problems.push(`${verdict}: ${detail}`);
  }
}
