/** Each method answers with nginx's statuses. A refusal is thrown as an HttpError. */
import { basename, dirname, join } from "node:path";
import { parseHttpDate } from "../../http/date.ts";
import { HttpError } from "../../http/status.ts";
import { escapePath } from "../../http/uri.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { bufferBody } from "../../pipeline/request_body.ts";
import { destinationTarget, entryAt, type Target } from "./target.ts";
import { copy, makeDirectory, makeParents, move, store } from "./writing.ts";

export interface DavOptions {
  mode: number;
  createsParents: boolean;
  minDeleteDepth: number;
}

export type DavMethod = (exchange: Exchange, target: Target, options: DavOptions) => Promise<number>;

function refuse(status: number, message: string): never {
  throw new HttpError(status, message);
}

function checkDepth({ request }: Exchange, allowsZero: boolean): void {
  const depth = request.header("depth") ?? "infinity";
  if (depth === "infinity" || (allowsZero && depth === "0")) return;
  refuse(400, `"Depth" header must be ${allowsZero ? "0 or " : ""}infinity`);
}

function created(exchange: Exchange): number {
  return exchange.redirect(201, escapePath(exchange.uri));
}

const put: DavMethod = async (exchange, { path, isCollection }, { mode, createsParents }) => {
  const { request } = exchange;
  if (isCollection) refuse(409, "cannot PUT to a collection");
  if (request.header("content-range") !== undefined) refuse(501, "PUT with range is unsupported");
  await bufferBody(exchange);
  const body = exchange.body ?? refuse(500, "PUT request body is unavailable");
  const old = await Deno.stat(path).catch(() => undefined);
  if (old?.isDirectory) refuse(409, "cannot PUT over a directory");
  if (createsParents) await makeParents(path, mode);
  const date = parseHttpDate(request.header("date") ?? "");
  await store(path, body, mode, date >= 0 ? new Date(date) : null);
  return old ? 204 : created(exchange);
};

const remove: DavMethod = async (exchange, { path, isCollection }, { minDeleteDepth }) => {
  const depth = exchange.uri.split("/").filter((segment) => segment !== "").length;
  if (depth < minDeleteDepth) refuse(409, `insufficient URI depth:${depth} to DELETE`);
  const { isDirectory } = await Deno.lstat(path);
  if (isDirectory !== isCollection) refuse(409, 'the URI of a directory, and of nothing else, must end in "/"');
  checkDepth(exchange, !isDirectory);
  await Deno.remove(path, { recursive: true });
  return 204;
};

const makeCollection: DavMethod = async (exchange, { path, isCollection }, { mode }) => {
  if (!isCollection) refuse(409, "MKCOL can create a collection only");
  await makeDirectory(path, mode);
  return created(exchange);
};

/** The entry's own name, with the links that lead to it resolved. */
async function realName(path: string): Promise<string> {
  const parent = dirname(path);
  return join(await Deno.realPath(parent).catch(() => realName(parent)), basename(path));
}

/** Replacing the destination must not destroy the source, and a copy must not contain itself. */
async function checkApart(from: string, to: string): Promise<void> {
  const [a, b] = [join(await realName(from), "/"), join(await realName(to), "/")];
  if (a.startsWith(b) || b.startsWith(a)) refuse(403, 'the URI and "Destination" are the same, or one holds the other');
}

const copyOrMove: DavMethod = async (exchange, from, { mode }) => {
  const isMove = exchange.method === "MOVE";
  const to = destinationTarget(exchange);
  if (from.isCollection !== to.isCollection) {
    refuse(409, 'both or neither of the URI and "Destination" must end in "/"');
  }
  checkDepth(exchange, !isMove);
  const overwrite = exchange.request.header("overwrite")?.toUpperCase() ?? "T";
  if (overwrite !== "T" && overwrite !== "F") refuse(400, 'client sent invalid "Overwrite" header');
  const old = await entryAt(to.path);
  if (old && old.isDirectory !== to.isCollection) {
    refuse(409, `"Destination" is ${old.isDirectory ? "" : "not "}a directory`);
  }
  if (old && overwrite === "F") refuse(412, '"Destination" exists');
  const entry = await Deno.lstat(from.path);
  if (entry.isDirectory !== from.isCollection) refuse(entry.isDirectory ? 400 : 409, 'only a directory ends in "/"');
  await checkApart(from.path, to.path);

  if (isMove) {
    if (!entry.isDirectory) await makeParents(to.path, mode);
    await move(from.path, to.path, entry);
  } else {
    const content = await Deno.stat(from.path);
    if (!content.isFile && !entry.isDirectory) refuse(409, "only files and directories can be copied");
    if (content.isFile && !await entryAt(dirname(to.path))) {
      refuse(500, 'the directory of "Destination" does not exist');
    }
    await copy(from.path, to.path, content);
  }
  return entry.isDirectory ? 201 : 204;
};

export const METHODS: Record<string, DavMethod> = {
  PUT: put,
  DELETE: remove,
  MKCOL: makeCollection,
  COPY: copyOrMove,
  MOVE: copyOrMove,
};
