/** What the three engines have in common. Strings that come from a request or go to an answer are byte strings. */
import type { Header } from "../http/reply.ts";
import type { MeterSlot } from "../pipeline/meter.ts";

export const ENGINES = ["auto", "fpm", "worker", "embedded"] as const;

/** The first argument with which bext starts itself as one embedded PHP. */
export const EMBEDDED_INSTANCE = "--embedded-php";

/** Bounds the memory that one script can make bext use. */
export const MAX_ANSWER_BYTES = 64 * 1024 * 1024;

/** For an answer that nothing gives a type. */
export const HTML_TYPE = "text/html; charset=UTF-8";

export interface PhpOptions {
  enabled: boolean;
  engine: typeof ENGINES[number];
  /** `tickets` is the FastCGI pools' shared memory. */
  fpm?: { address: string; tickets: SharedArrayBuffer; metrics?: MeterSlot };
  /** For the whole server. */
  workers?: number;
  workerScript?: string;
  maxRequests: number;
  /** How many requests may wait in one serving thread. */
  queue: number;
  /** Secret, and the same in the threads that share PHP instances. */
  poolId: string;
}

export const PHP_DEFAULTS = { enabled: true, engine: "auto", maxRequests: 100_000, queue: 512 } as const;

/** What an engine needs from whoever runs it. */
export interface PhpHost {
  timeoutMs: number;
  report(level: "error" | "warn", message: string): void;
  /** Carries out a call that a script makes, such as `Bext\App::invalidate()`. Both are JSON. Never rejects. */
  callService(call: string): Promise<string>;
}

export type PhpTask =
  | { kind: "api" | "page"; file: string; params: Record<string, string>; isAnonymous?: boolean; isHead?: boolean }
  | { kind: "layout" | "script"; file: string }
  | { kind: "lint"; files: string[] }
  | { kind: "boot" };

export interface PhpRequest {
  task: PhpTask;
  /** The names and values of `$_SERVER`, in turn. */
  server: string[];
  body: Uint8Array;
}

/** What the framework says besides the answer. It never passes through anything that a client sees or sends. */
export interface PhpReport {
  status?: number;
  /** For an answer whose script has set no Content-Type. */
  type?: string;
  /** An uncaught exception or a fatal error, written like a stack. */
  error?: string;
  /** A page's public properties. Absent if it did not finish. */
  meta?: Record<string, unknown>;
  /** The page's layout, if it has one, is not written in PHP. */
  needsLayout?: boolean;
  /** The page is never cached, so it was not rendered for an anonymous visitor. */
  wantsVisitor?: boolean;
}

export interface PhpAnswer {
  status: number;
  headers: Header[];
  body: Uint8Array;
  report: PhpReport;
}

export interface Engine {
  /** Rejects with a PhpFailure if PHP gave no answer. */
  run(request: PhpRequest): Promise<PhpAnswer>;
  close(): Promise<void>;
}

export const FAILURE_TITLES = {
  500: "Internal Server Error",
  502: "Bad Gateway",
  503: "Service Unavailable",
  504: "Gateway Timeout",
};

export class PhpFailure extends Error {
  constructor(readonly status: keyof typeof FAILURE_TITLES, message: string) {
    super(message);
  }
}

export function tooLarge(): PhpFailure {
  return new PhpFailure(500, `PHP's answer is larger than ${MAX_ANSWER_BYTES >> 20} MB`);
}

export function timedOut(ms: number): PhpFailure {
  return new PhpFailure(504, `PHP did not answer within ${ms} ms`);
}
