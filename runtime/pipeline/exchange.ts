import type { MaybePromise } from "../common/async.ts";
import { encodeUtf8 } from "../common/bytes.ts";
import { messageOf } from "../common/errors.ts";
import type { Spool } from "../common/spool.ts";
import type { Captures, Pattern } from "../config/pcre.ts";
import type { ConnectionPolicy, Delivery, Handling } from "../http/endpoint.ts";
import type { Header, Reply } from "../http/reply.ts";
import { type IncomingRequest, nextArrival, type Peer } from "../http/request.ts";
import { HttpError } from "../http/status.ts";
import type { LogLevel } from "./core/error_log.ts";
import type { LogRecord } from "./core/log_record.ts";
import type { Meter, Rejection } from "./meter.ts";
import type { Handler } from "./module.ts";
import type { Location, Server } from "./phases.ts";
import { run } from "./run.ts";
import type { Trace } from "./trace.ts";

const MAX_REDIRECTS = 10;
const NO_CAPTURES: Captures = [];

/** One request on its way through the phases, and its answer. Strings are byte strings. */
export class Exchange implements Handling {
  /** The connection's, or a copy with the scheme that a trusted proxy has named. */
  peer: Peer;
  /** Set only in `bext explain`, whose request must have no effect. */
  readonly trace: Trace | undefined;
  readonly meter: Meter | undefined;
  /** These three start as the client sent them. Rewrites and error pages change them. */
  method: string;
  uri: string;
  args: string;
  /** The peer's, unless a trusted proxy has named another. */
  clientAddress: string;
  clientPort: number | undefined;
  location: Location;
  /** The handlers still to run are `steps[nextStep..]`. */
  steps: readonly Handler[];
  nextStep = 0;
  /** Of the last regular expression that matched. As in nginx, one without groups empties them. */
  captures: Captures = NO_CAPTURES;
  assigned: Map<string, string> | undefined;
  /** File states read since this arrival number are current enough. */
  filesSince: number;

  /** Whether the URI came from the configuration rather than from the client. */
  isInternal = false;
  /** Whether a proxy may pass on the target as the client wrote it. Rewrites and internal redirects end that. */
  keepsTarget = true;
  /** A rewrite sets this to have the location chosen again. */
  uriChanged = false;
  /** Set by `rewrite ... break`: the URI may no longer start with the location's prefix. */
  uriLeftLocation = false;
  /** Under `alias`, the part of the URI to append, once `try_files` has chosen it. */
  aliasTail: string | undefined;
  /** The path of the file that answers, once it is opened. */
  servedFile: string | undefined;
  /** The status that an error page is sent with, or zero to keep the page's own. */
  errorStatus = 0;
  isOnErrorPage = false;
  /** Headers for the answer that a returned status leads to. */
  pendingHeaders: Header[] | undefined;
  redirectTarget = "";
  /** The request's body, once a module has buffered it. */
  body: Spool | undefined;
  /** Set when the body was refused, so that an error page does not read it. */
  ignoresBody = false;
  endsConnection = false;
  /** Bytes a second, or zero for no limit. It overrides `limit_rate`, also after an internal redirect. */
  limitRate: number | undefined;
  limitRateAfter = 0;
  /** The character set that an upstream wants its text sent in, by X-Accel-Charset. */
  wantedCharset = "";

  /** Whatever turns the client away says why, for the metrics. */
  rejection: Rejection | undefined;
  status = 0;
  reply: Reply | undefined;
  delivery: Delivery | undefined;
  isFinished = false;
  #redirects = 0;
  #cleanups: (() => void)[] | undefined;
  #notes: Map<unknown, unknown> | undefined;

  /** `server` changes once, if the request enters a `bext_route`. */
  constructor(readonly request: IncomingRequest, public server: Server, readonly parent?: Exchange) {
    this.peer = parent?.peer ?? request.channel.peer;
    this.trace = server.trace;
    this.meter = (server.parent ?? server).meter;
    this.method = request.method;
    this.uri = request.path;
    this.args = request.query;
    this.clientAddress = this.peer.remoteAddress;
    this.clientPort = this.peer.remotePort;
    this.location = server.location;
    this.steps = server.steps;
    this.filesSince = request.arrival;
  }

  get policy(): ConnectionPolicy {
    return this.location.policy;
  }

  respond(): MaybePromise<Reply | null> {
    return run(this);
  }

  finish(delivery: Delivery | undefined): void {
    this.delivery = delivery;
    this.isFinished = true;
    this.meter?.end(this);
    const failure = delivery?.failure;
    const level = failure instanceof HttpError ? "info" : "error";
    if (failure) this.log(level, `the answer was cut short: ${encodeUtf8(messageOf(failure))}`);
    try {
      for (const log of this.location.loggers) log(this);
    } finally {
      this.#cleanups?.forEach((cleanUp) => cleanUp());
    }
  }

  /** The client's own request. For a subrequest, that is the first of its ancestors. */
  get main(): Exchange {
    return this.parent?.main ?? this;
  }

  /** Runs `cleanUp` when the client's request is over, however it ends. */
  onFinish(cleanUp: () => void): void {
    const { main } = this;
    if (main.isFinished) cleanUp();
    else (main.#cleanups ??= []).push(cleanUp);
  }

  assign(name: string, value: string): void {
    (this.assigned ??= new Map()).set(name, value);
  }

  /** A module's own state for this request, made by `create` on first use. */
  note<T extends object>(create: () => T): T {
    let note = this.noted(create);
    if (!note) (this.#notes ??= new Map()).set(create, note = create());
    return note;
  }

  /** The same, if it has been made. */
  noted<T>(create: () => T): T | undefined {
    return this.#notes?.get(create) as T | undefined;
  }

  /** Tests a pattern and keeps what it captured. */
  match(pattern: Pattern, subject: string): boolean {
    const captures = pattern.exec(subject);
    if (captures) this.capture(pattern, captures);
    return captures !== null;
  }

  capture(pattern: Pattern, captures: Captures): void {
    this.captures = captures;
    if (pattern.names.size === 0) return;
    for (const [name, group] of pattern.names) this.assign(name.toLowerCase(), captures[group] ?? "");
  }

  enter(location: Location, step = 0): void {
    const { exception } = location;
    this.location = exception && !exception.methods.has(this.method) ? exception.location : location;
    this.steps = this.location.steps;
    this.nextStep = step;
    this.trace?.entered(this);
  }

  /** Answers with a redirect. A target that starts with "/" gets scheme and host when it is sent. */
  redirect(status: number, target: string): number {
    this.redirectTarget = target;
    return status;
  }

  addPendingHeader(name: string, value: string): void {
    (this.pendingHeaders ??= []).push([name, value]);
  }

  /** Starts over with another URI. Like the next two, it gives what a handler should return. */
  redirectInternally(uri: string, args: string): number | undefined {
    this.uri = uri;
    this.args = args;
    this.keepsTarget = false;
    this.location = this.server.location;
    this.steps = this.server.steps;
    this.nextStep = this.server.stepAfterArrival;
    return this.countRedirect(uri);
  }

  /** Goes to `@name`, or to `/path?query`. */
  redirectToTarget(target: string): number | undefined {
    if (target[0] !== "@") {
      const question = target.indexOf("?");
      if (question < 0) return this.redirectInternally(target, "");
      return this.redirectInternally(target.slice(0, question), target.slice(question + 1));
    }
    const named = this.server.namedLocations.get(target);
    if (!named) return this.fail(500, `could not find named location "${target}"`);
    if (this.uri === "") return this.fail(500, `empty URI in redirect to named location "${target}"`);
    this.enter(named);
    return this.countRedirect(target);
  }

  countRedirect(target: string): number | undefined {
    this.isInternal = true;
    this.uriChanged = this.uriLeftLocation = false;
    this.aliasTail = undefined;
    if (++this.#redirects <= MAX_REDIRECTS) return undefined;
    return this.fail(500, `rewrite or internal redirection cycle while redirecting to "${target}"`);
  }

  get isInRedirectCycle(): boolean {
    return this.#redirects > MAX_REDIRECTS;
  }

  /** Call after waiting for something that may have changed files. */
  forgetFileStates(): void {
    this.filesSince = nextArrival();
  }

  /** Logs an error and returns the status to answer with. */
  fail(status: number, message: string): number {
    this.log("error", message);
    return status;
  }

  /** What ties a request's log lines together. */
  get ids(): LogRecord {
    const { id, span } = this.request;
    return { request_id: id, trace_id: span?.traceId, span_id: span?.spanId };
  }

  log(level: LogLevel, message: string): void {
    this.trace?.logged(message);
    const { errorLog } = this.location;
    if (!errorLog.accepts(level)) return;
    const { line, authority } = this.request;
    if (errorLog.format) {
      const about = { client: this.clientAddress, server: this.server.name, host: authority, request: line };
      return errorLog.write(level, message, { ...this.ids, ...about });
    }
    let text = `*${this.peer.id} ${message}, client: ${this.clientAddress}, server: ${this.server.name}`;
    if (line) text += `, request: "${line}"`;
    if (authority) text += `, host: "${authority}"`;
    errorLog.write(level, text);
  }
}
