/** The `include` command. */
import { lowerAscii } from "../../common/bytes.ts";
import { HttpError } from "../../http/status.ts";
import { splitSafeUri } from "../../http/uri.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { subrequests } from "../../pipeline/subrequest.ts";
import { Inclusion } from "../filtering/inclusion.ts";
import { readText, type Script } from "../filtering/script.ts";
import type { Parameters } from "./commands.ts";
import { expand, sharedStateOf } from "./expressions.ts";
import { SsiError } from "./parser.ts";

/** For one client request. A page that includes itself twice would otherwise never end. */
const MAX_INCLUSIONS = 10_000;

export interface Include {
  inclusion: Inclusion;
  /** Whether the commands after it wait until it has been sent. */
  isAwaited: boolean;
  /** What stands in for an empty or failed answer. */
  stub: string | undefined;
  /** The variable that takes the answer instead of the page. */
  variable: string | undefined;
}

function start(target: string, exchange: Exchange): Inclusion {
  const absolute = target[0] === "/" ? target : exchange.uri.slice(0, exchange.uri.lastIndexOf("/") + 1) + target;
  const safe = splitSafeUri(absolute);
  if (!safe) throw new SsiError(`unsafe URI "${absolute}" was detected`);
  if (++sharedStateOf(exchange).inclusions > MAX_INCLUSIONS) {
    throw new Error(`the page has more than ${MAX_INCLUSIONS} SSI includes`);
  }
  try {
    return new Inclusion(exchange, safe.uri, safe.args);
  } catch (error) {
    throw error instanceof HttpError ? new SsiError(error.message) : error;
  }
}

export function startInclude({ virtual, file, wait, set, stub }: Parameters, exchange: Exchange): Include {
  const target = virtual ?? file;
  if (target === undefined || (virtual !== undefined && file !== undefined)) {
    throw new SsiError('"include" takes either "virtual" or "file"');
  }
  if (set !== undefined && stub !== undefined) throw new SsiError('"include" takes "set" or "stub", not both');
  if (wait !== undefined && (file !== undefined || !/^(yes|no)$/i.test(wait))) {
    throw new SsiError('"wait" is "yes" or "no", and goes only with "virtual"');
  }
  const block = stub === undefined ? undefined : sharedStateOf(exchange).blocks.get(stub);
  if (stub !== undefined && block === undefined) throw new SsiError(`"stub"="${stub}" for "include" not found`);
  return {
    inclusion: start(expand(target, exchange), exchange),
    isAwaited: file !== undefined || set !== undefined || wait?.toLowerCase() === "yes",
    stub: block,
    variable: set && lowerAscii(set),
  };
}

/** The whole body, or nothing if the subrequest failed. */
export function* readIncluded(inclusion: Inclusion): Script<string> {
  const source = yield* inclusion.open();
  if (inclusion.hasFailed) return "";
  const { uri, location } = inclusion.exchange;
  const limit = location.scope.settings(subrequests).subrequest_output_buffer_size;
  let body = "";
  for (let text; (text = yield* readText(source)) !== null;) {
    body += text;
    if (body.length > limit) {
      throw new Error(`too big subrequest response "${uri}"; raise subrequest_output_buffer_size`);
    }
  }
  return body;
}

/** Sends the body, and tells whether the stub is needed instead. */
export function* sendIncluded({ inclusion, stub }: Include): Script<boolean> {
  const source = yield* inclusion.open();
  let needsStub = stub !== undefined;
  if (needsStub && inclusion.hasFailed) return true;
  for (let text; (text = yield* readText(source)) !== null;) {
    needsStub &&= text === "";
    yield text;
  }
  return needsStub;
}
