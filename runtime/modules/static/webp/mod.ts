import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { encodeUtf8 } from "../../../common/bytes.ts";
import { flag, period, size, within } from "../../../config/values.ts";
import { weightsOf } from "../../../http/accept.ts";
import { type Header, Reply } from "../../../http/reply.ts";
import { errorLogOf } from "../../../pipeline/core/error_log.ts";
import type { Exchange } from "../../../pipeline/exchange.ts";
import { type FileState, probe, stat } from "../../../pipeline/files.ts";
import type { Load } from "../../../pipeline/load.ts";
import { ANY_BLOCK, between, defineModule, type Handler, one } from "../../../pipeline/module.ts";
import type { Place, Settings } from "../../../pipeline/module.ts";
import type { Scope } from "../../../pipeline/scope.ts";
import { fileReply, staticFiles } from "../mod.ts";
import { freshSidecar } from "../sidecar.ts";
import { Converter } from "./converter.ts";
import { WebpFolder } from "./folder.ts";

const IMAGE = /\.(jpe?g|png)$/i;
const VARY: Header = ["Vary", "Accept"];

type Found = [path: string, state: FileState] | undefined;
type Finder = (path: string, original: FileState, exchange: Exchange) => Found;

function readFolder([name, maxSize = "256m"]: string[], { load, directive }: Place): WebpFolder {
  const path = resolve(load.filePath(name));
  if (!existsSync(dirname(path))) load.temporaryFolders.set(dirname(path), directive);
  load.temporaryFolders.set(path, directive);
  return new WebpFolder(path, size(maxSize), load.host.sharedMemory(`webp ${path}`, Float64Array.BYTES_PER_ELEMENT));
}

const DIRECTIVES = {
  bext_webp: { contexts: ANY_BLOCK, args: one(flag), default: "off" },
  bext_webp_convert: {
    contexts: ANY_BLOCK,
    args: between(1, 2, (args, place) => args[0] === "off" ? undefined : readFolder(args, place)),
  },
  bext_webp_quality: { contexts: ANY_BLOCK, args: one(within(1, 100)), default: "80" },
  bext_webp_timeout: { contexts: ANY_BLOCK, args: one(period), default: "30s" },
} as const;

function converterOf(load: Load): Converter {
  const converter = new Converter();
  load.services.push(converter);
  return converter;
}

const findSidecar: Finder = (path, original, exchange) => {
  for (const candidate of [`${path}.webp`, path.replace(IMAGE, ".webp")]) {
    const sidecar = candidate !== path && freshSidecar(candidate, original, exchange);
    if (sidecar) return [candidate, sidecar];
  }
};

/** Where there is no converted image yet, it has one made for later requests. */
function convertedFinder(settings: Settings<typeof DIRECTIVES>, scope: Scope): Finder | undefined {
  const { bext_webp_convert: folder, bext_webp_quality: quality, bext_webp_timeout: timeoutMs } = settings;
  if (!folder) return undefined;
  const [converter, errorLog] = [scope.load.shared(converterOf), errorLogOf(scope)];
  return (source, state, exchange) => {
    const file = folder.fileFor(source, state, quality);
    const converted = stat(encodeUtf8(file));
    if (!("cause" in converted)) return converted.size > 0 ? [encodeUtf8(file), converted] : undefined;
    if (!exchange.trace) converter.enqueue({ source, state, folder, file, quality, timeoutMs, errorLog });
  };
}

function webpHandler(findConverted: Finder | undefined, sendsEtag: boolean): Handler {
  return (exchange) => {
    const { method, uri, location, request } = exchange;
    if ((method !== "GET" && method !== "HEAD") || !IMAGE.test(uri)) return;
    const path = location.root.fileOf(exchange);
    const original = probe(path, exchange);
    if (original?.kind !== "file") return;
    (exchange.pendingHeaders ??= []).push(VARY);
    // Clients that cannot show WebP send wildcards too.
    if (!weightsOf(request.header("accept") ?? "").get("image/webp")) return;
    const found = findSidecar(path, original, exchange) ?? findConverted?.(path, original, exchange);
    const reply = found && fileReply(exchange, ...found, sendsEtag);
    if (!(reply instanceof Reply)) return;
    reply.type = "image/webp";
    return reply;
  };
}

/** Sends a JPEG or PNG as WebP to the clients that ask for it. */
export const webp = defineModule({
  name: "WebP",
  directives: DIRECTIVES,
  content: (settings, scope) =>
    settings.bext_webp && webpHandler(convertedFinder(settings, scope), scope.settings(staticFiles).etag),
});
