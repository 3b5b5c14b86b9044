/** The files that a WebDAV request names. */
import { join, resolve } from "node:path";
import { decodeUtf8 } from "../../common/bytes.ts";
import { HttpError } from "../../http/status.ts";
import { hostOf, splitSafeUri } from "../../http/uri.ts";
import { linkRuleFor } from "../../pipeline/core/symlinks.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { examine, systemPath } from "../../pipeline/files.ts";

const NO_SUCH_FILE = "2: ";

export interface Target {
  /** As Deno takes it. It never ends in a slash, which would make the system follow a symbolic link. */
  path: string;
  /** Whether its URI ends in a slash. */
  isCollection: boolean;
}

function targetAt(file: string, uri: string, exchange: Exchange): Target {
  const path = systemPath(file);
  if (path === undefined) throw new HttpError(400, `"${file}" is not a UTF-8 file name`);
  // With `alias /srv/files`, a URI can spell "/srv/files-private" without any "..".
  const folder = join(decodeUtf8(exchange.location.root.folderOf(exchange)), "/");
  if (!join(path, "/").startsWith(folder)) throw new HttpError(403, `"${file}" is outside its root`);
  const state = linkRuleFor(file, exchange) && examine(file, exchange);
  // A forbidden link in mid-path counts as a missing file too, but only a name that is truly absent may be created.
  if (state && "cause" in state && !state.cause.startsWith(NO_SUCH_FILE)) {
    throw new HttpError(403, `"${file}" may not be used (${state.cause})`);
  }
  return { path: resolve(path), isCollection: uri.endsWith("/") };
}

export function requestTarget(exchange: Exchange): Target {
  return targetAt(exchange.location.root.fileOf(exchange), exchange.uri, exchange);
}

function destinationUri({ request, peer }: Exchange): string {
  const header = request.header("destination");
  if (header === undefined) throw new HttpError(400, 'client sent no "Destination" header');
  const [, scheme, authority, path] = /^(?:(https?):\/\/([^/]*))?(\/.*)$/s.exec(header) ?? [];
  const isHere = scheme === undefined || (scheme === peer.scheme && hostOf(authority) === request.host);
  const uri = path && isHere ? splitSafeUri(path)?.uri : undefined;
  if (uri === undefined) throw new HttpError(400, `client sent invalid "Destination" header: "${header}"`);
  return uri;
}

/** The destination lies in the request's own root or alias, whichever location its URI would match. */
export function destinationTarget(exchange: Exchange): Target {
  const uri = destinationUri(exchange);
  const { root } = exchange.location;
  if (root.replaces === undefined || !uri.startsWith(root.replaces)) {
    throw new HttpError(400, `"Destination" URI "${uri}" is outside the location's alias`);
  }
  return targetAt(root.join(exchange, uri.slice(root.replaces.length)), uri, exchange);
}

/** Of the entry itself, not of what it links to. Undefined if there is none. */
export async function entryAt(path: string): Promise<Deno.FileInfo | undefined> {
  try {
    return await Deno.lstat(path);
  } catch (error) {
    if (!(error instanceof Deno.errors.NotFound)) throw error;
  }
}
