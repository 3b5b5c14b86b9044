/** Turns stored and storable answers into replies. */
import { NO_BYTES } from "../../common/bytes.ts";
import { type Body, type BodyStream, Reply } from "../../http/reply.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Outcome } from "../../pipeline/module.ts";
import type { UpstreamAnswer } from "../../upstream/call.ts";
import { FileBody } from "../static/file_body.ts";
import { type Entry, headOf } from "./entry.ts";
import { type CacheStatus, cacheUseOf } from "./use.ts";
import type { Visit } from "./visit.ts";

export type Deliver = (answer: UpstreamAnswer, exchange: Exchange) => Outcome;

/** What these become, or do, can differ from one request to the next. */
const DEPENDS_ON_REQUEST = /^(location|refresh|set-cookie|x-accel-(redirect|limit-rate|charset))$/i;
const NO_BODY: BodyStream = { read: () => null, close() {} };

/** The upstream never saw the client's conditions and ranges, so bext applies them. */
export function takeOverConditions(outcome: Outcome): Outcome {
  if (!(outcome instanceof Reply)) return outcome;
  outcome.isConditional = true;
  outcome.allowsRanges ||= outcome.header("accept-ranges") !== undefined;
  outcome.removeHeader("accept-ranges");
  return outcome;
}

/** A reply of its own for each request, around one body. */
export function copyOf(model: Reply): Reply {
  const reply = new Reply(model.status, model.body);
  reply.reason = model.reason;
  reply.server = model.server;
  reply.date = model.date;
  reply.type = model.type;
  reply.lastModified = model.lastModified;
  reply.etag = model.etag;
  reply.allowsRanges = model.allowsRanges;
  for (const header of model.headers) reply.headers.push(header);
  reply.isConditional = reply.isBodyReused = true;
  return reply;
}

function bodyOf(entry: Entry, { zone }: Visit): Body | undefined {
  if (!entry.file) return entry.kind === "whole" ? entry.body : entry.length > 0 ? NO_BODY : NO_BYTES;
  const file = zone.store.files.open(entry.file);
  return file && new FileBody(file, entry.file.size);
}

export class Replayer {
  /** Each entry's headers, sorted into a reply once. */
  readonly #models = new WeakMap<Entry, Reply>();

  constructor(readonly deliver: Deliver) {}

  /** Undefined if the entry's file has gone. The entry is then removed. */
  replay(entry: Entry, visit: Visit, status: CacheStatus): Outcome {
    const { exchange } = visit;
    const model = this.#models.get(entry);
    const body = model?.body ?? bodyOf(entry, visit);
    if (!body) return void visit.zone.store.remove(visit.entryKey);
    const use = exchange.note(cacheUseOf);
    use.status = status;
    use.headers = entry.headers;
    if (model) return copyOf(model);
    if (entry.kind === "failure") return entry.status;
    const outcome = takeOverConditions(this.deliver({ head: headOf(entry), body }, exchange));
    if (!(outcome instanceof Reply) || body !== entry.body || entry.kind !== "whole") return outcome;
    outcome.isBodyReused = true;
    // From 300 up, an error page may take its place.
    if (entry.status < 300 && !entry.headers.some(([name]) => DEPENDS_ON_REQUEST.test(name))) {
      this.#models.set(entry, copyOf(outcome));
    }
    return outcome;
  }
}
