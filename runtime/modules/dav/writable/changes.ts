/** PUT, POST and DELETE in a writable folder. A refusal is thrown as an HttpError. */
import { join } from "node:path";
import { locks } from "../../../cache/locks.ts";
import { bodyTooLarge, HttpError } from "../../../http/status.ts";
import type { IncomingRequest } from "../../../http/request.ts";
import { escapePath } from "../../../http/uri.ts";
import type { Exchange } from "../../../pipeline/exchange.ts";
import { stateOf } from "../../../pipeline/files.ts";
import { bufferBody } from "../../../pipeline/request_body.ts";
import { listsEtag } from "../../not_modified.ts";
import { etagOf } from "../../static/content.ts";
import { entryAt } from "../target.ts";
import { append, makeParents, store } from "../writing.ts";

const FILE_MODE = 0o644;
const BLOCK_BYTES = 4096;

export interface Limits {
  maxFileBytes: number;
  maxFolderBytes: number | undefined;
}

/** The folder's real path, and that of an entry in it. */
export interface Entry {
  folder: string;
  path: string;
}

/** Empty files and folders take room too. */
function onDisk(size: number): number {
  return Math.max(BLOCK_BYTES, size);
}

async function bytesBelow(folder: string): Promise<number> {
  let total = 0;
  for await (const { name, isDirectory } of Deno.readDir(folder)) {
    const path = join(folder, name);
    total += isDirectory ? BLOCK_BYTES + await bytesBelow(path) : onDisk((await entryAt(path))?.size ?? 0);
  }
  return total;
}

function checkConditions(request: IncomingRequest, old: Deno.FileInfo | undefined): void {
  const [match, noneMatch] = [request.header("if-match"), request.header("if-none-match")];
  // A compressed answer shows the file's tag as a weak one.
  const names = (list: string): boolean => old !== undefined && listsEtag(list, etagOf(stateOf(old)), true);
  if ((match !== undefined && !names(match)) || (noneMatch !== undefined && names(noneMatch))) {
    throw new HttpError(412, "the file is not as If-Match or If-None-Match expects");
  }
}

/** Changes to one file take turns, across workers. Under a limit on the folder, all changes in it do. */
function inTurn<T>({ folder, path }: Entry, limits: Limits, work: () => Promise<T>): Promise<T> {
  const onFile = (): Promise<T> => locks.request(`writable file ${path}`, {}, work);
  return limits.maxFolderBytes === undefined ? onFile() : locks.request(`writable folder ${folder}`, {}, onFile);
}

export async function write(exchange: Exchange, entry: Entry, limits: Limits): Promise<number> {
  const { request, method } = exchange;
  const { maxFileBytes, maxFolderBytes } = limits;
  if (exchange.uri.endsWith("/")) throw new HttpError(409, `${method} needs the name of a file`);
  if (request.header("content-range") !== undefined) throw new HttpError(400, "a part of a file cannot be written");
  if (request.contentLength > maxFileBytes) throw bodyTooLarge(request.contentLength);
  await bufferBody(exchange, maxFileBytes);
  const { body } = exchange;
  if (!body) throw new HttpError(500, "the request's body is unavailable");

  return await inTurn(entry, limits, async () => {
    const old = await entryAt(entry.path);
    if (old && !old.isFile) throw new HttpError(409, "only a regular file can be written to");
    checkConditions(request, old);
    const appends = old !== undefined && method === "POST";
    const size = body.size + (appends ? old.size : 0);
    if (size > maxFileBytes) throw bodyTooLarge(size);
    const growth = onDisk(size) - (old ? onDisk(old.size) : 0);
    if (maxFolderBytes !== undefined && growth > 0 && await bytesBelow(entry.folder) + growth > maxFolderBytes) {
      throw new HttpError(507, "the writable folder is full");
    }
    await makeParents(entry.path, FILE_MODE);
    await (appends ? append(entry.path, body) : store(entry.path, body, FILE_MODE, null));
    return old ? 204 : exchange.redirect(201, escapePath(request.path.replace(/^\/+/, "/")));
  });
}

/** A folder goes only if it is empty. */
export function remove({ request }: Exchange, entry: Entry, limits: Limits): Promise<number> {
  if (entry.path === entry.folder) throw new HttpError(403, "the writable folder itself cannot be deleted");
  return inTurn(entry, limits, async () => {
    const old = await entryAt(entry.path);
    if (!old) return 404;
    checkConditions(request, old);
    await Deno.remove(entry.path);
    return 204;
  });
}
