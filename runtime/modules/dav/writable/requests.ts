/** Decides which requests may touch which names in a writable folder. */
import { lstatSync } from "node:fs";
import { join, relative } from "node:path";
import type { MaybePromise } from "../../../common/async.ts";
import { encodeUtf8 } from "../../../common/bytes.ts";
import { systemCause } from "../../../common/errors.ts";
import type { IncomingRequest } from "../../../http/request.ts";
import { HttpError } from "../../../http/status.ts";
import type { Exchange } from "../../../pipeline/exchange.ts";
import { systemPath } from "../../../pipeline/files.ts";
import type { Handler, Outcome } from "../../../pipeline/module.ts";
import { type Entry, type Limits, remove, write } from "./changes.ts";
import { isWithin, realPathOf } from "./folders.ts";

const MAX_DEPTH = 16;
/** bext would not run these, but another server on the same folder might, or a script that includes them. */
const SCRIPT_NAME = /\.(php\d*|phtml|pht|phar|phps|shtml?)([. ]|$)/i;
const UNFIT_NAME = /[\x00-\x1f\x7f\\]/;
/** What a page of any site can send without asking first. */
const FORM_TYPE = /^\s*($|text\/plain|multipart\/form-data|application\/x-www-form-urlencoded)/i;
const STATUS_OF_CODE: Record<string, number> = {
  ENOENT: 409,
  ENOTDIR: 409,
  ENOTEMPTY: 409,
  EEXIST: 409,
  ENAMETOOLONG: 414,
  ENOSPC: 507,
  EDQUOT: 507,
};

function leadsThroughLink(folder: string, names: readonly string[]): boolean {
  let path = folder;
  for (const name of names) {
    const info = lstatSync(path = join(path, name), { throwIfNoEntry: false });
    if (!info?.isDirectory()) return info?.isSymbolicLink() ?? false;
  }
  return false;
}

/** The names from the folder down to the request's file, or else why it is out of bounds. */
function namesOf(exchange: Exchange, folder: string): string[] | string {
  const path = systemPath(exchange.location.root.fileOf(exchange));
  if (path === undefined) return "its name is not UTF-8";
  if (!isWithin(path, folder)) return "it is outside the writable folder";
  const names = relative(folder, path).split("/").filter(Boolean);
  if (names.some((name) => name[0] === ".")) return "its name starts with a dot";
  if (names.some((name) => SCRIPT_NAME.test(name))) return "it has the name of a script";
  if (names.some((name) => encodeUtf8(name).length > 255)) return "its name is too long";
  return leadsThroughLink(folder, names) ? "it is reached through a symbolic link" : names;
}

/** A browser adds the visitor's password or cookie to such a request by itself. */
function isForged(request: IncomingRequest): boolean {
  if (request.method !== "POST" || !FORM_TYPE.test(request.header("content-type") ?? "")) return false;
  const [site, origin] = [request.header("sec-fetch-site"), request.header("origin")];
  if (site !== undefined) return site !== "same-origin" && site !== "none";
  return origin !== undefined && URL.parse(origin)?.host !== request.authority.toLowerCase();
}

async function change(exchange: Exchange, entry: Entry, limits: Limits): Promise<Outcome> {
  const { method } = exchange;
  try {
    return await (method === "DELETE" ? remove : write)(exchange, entry, limits);
  } catch (error) {
    if (error instanceof HttpError) throw error;
    const status = STATUS_OF_CODE[error instanceof Error && "code" in error ? String(error.code) : ""] ?? 500;
    return exchange.fail(status, encodeUtf8(`${method} "${entry.path}" failed (${systemCause(error)})`));
  }
}

/** Reading is left to the modules after it. */
export function writableHandler(folder: string, methods: readonly string[], allow: string, limits: Limits): Handler {
  return (exchange): MaybePromise<Outcome> => {
    const { method, request, uri, parent, trace } = exchange;
    const reads = method === "GET" || method === "HEAD";
    // A subrequest has passed no access check.
    if (!reads && (!methods.includes(method) || parent)) {
      exchange.addPendingHeader("Allow", allow);
      return method === "OPTIONS" ? 204 : 405;
    }
    const names = namesOf(exchange, folder);
    if (typeof names === "string") return exchange.fail(reads ? 404 : 403, `"${uri}" is refused: ${names}`);
    if (reads) return undefined;
    if (names.length > MAX_DEPTH) return exchange.fail(403, `"${uri}" is more than ${MAX_DEPTH} folders deep`);
    if (UNFIT_NAME.test(names.join())) return exchange.fail(403, "a file's name has a control character or backslash");
    if (isForged(request)) return exchange.fail(403, "a page of another origin tried to append to a file");
    const real = realPathOf(folder);
    const entry = { folder: real, path: join(real, ...names) };
    return trace ? trace.stop("write", encodeUtf8(entry.path)) : change(exchange, entry, limits);
  };
}
