/** Files that one path can show and another path guards: a folder's index file, and a file's sidecars. */
import type { Exchange } from "../../pipeline/exchange.ts";
import { probe } from "../../pipeline/files.ts";
import type { Server } from "../../pipeline/phases.ts";
import type { Scope } from "../../pipeline/scope.ts";

export const SIDECAR = /\.(gz|br|zst|webp)$/;
const IMAGE_ENDINGS = [".jpg", ".jpeg", ".png"].flatMap((ending) => [ending, ending.toUpperCase()]);

/** For a path that the client asked for, the route that would take it, if that one has other rules. */
export type RivalFinder = (path: string) => Server | undefined;

/** The path by which a request's route was chosen. */
export function choiceOf(): { path?: string; args?: string; rivalFor?: RivalFinder } {
  return {};
}

function isOn(directive: string, scope: Scope | undefined): boolean {
  const found = scope?.find(directive);
  return found ? found.args[0] !== "off" : scope !== undefined && isOn(directive, scope.parent);
}

/** The original of the sidecar that the request names, if a route with other rules sends it in that one's place. */
export function guardedOriginalOf(exchange: Exchange, rivalFor: RivalFinder): string | undefined {
  const isImage = exchange.uri.endsWith(".webp");
  const stem = exchange.uri.replace(SIDECAR, "");
  const ending = ["", ...isImage ? IMAGE_ENDINGS : []].find((ending) => {
    const location = rivalFor(stem + ending)?.location;
    if (!location || !isOn(isImage ? "bext_webp" : "bext_precompressed", location.scope)) return false;
    return probe(location.root.fileOf(exchange).replace(SIDECAR, ending), exchange)?.kind === "file";
  });
  return ending === undefined ? undefined : stem + ending;
}

/** A request for a folder has passed the folder's rules. If its index file has others, it must pass those too. */
export function followIndexFile(exchange: Exchange): number | undefined {
  const { path, args = "", rivalFor } = exchange.noted(choiceOf) ?? {};
  const { uri, server, errorStatus } = exchange;
  if (!path || path.endsWith(uri) || errorStatus !== 0 || !server.parent) return;
  const name = uri.slice(uri.lastIndexOf("/") + 1);
  const file = path.replace(/\/?$/, "/") + name;
  // An app sees the path without its prefix.
  const isInFolder = name !== "" && (server.location.scope.find("bext_app") ? file.endsWith(uri) : file === uri);
  if (!isInFolder || !rivalFor?.(file)) return;
  exchange.server = server.parent;
  return exchange.redirectInternally(file, args);
}
