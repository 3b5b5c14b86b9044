/** Keeps uploads from being run, whichever site, route or link a request reaches them by. */
import { decodeUtf8 } from "../../../common/bytes.ts";
import type { Header, Reply } from "../../../http/reply.ts";
import type { Exchange } from "../../../pipeline/exchange.ts";
import { defineModule, type Filter, type Getter, type Handler } from "../../../pipeline/module.ts";
import type { Scope } from "../../../pipeline/scope.ts";
import { fastcgi } from "../../fastcgi/mod.ts";
import { php } from "../../php/mod.ts";
import { ssi } from "../../ssi/mod.ts";
import { foldersHolding, type WritableFolder, writableFoldersOf } from "./folders.ts";

/** Types in which no browser runs script, and which it does not take for another. */
const INERT =
  /^(image\/(png|jpeg|gif|webp|avif)|(audio|video|font)\/[\w.-]+|text\/(css|javascript)|application\/pdf)(;|$)/;
const SANDBOX: Header = ["Content-Security-Policy", "sandbox"];
const NO_SNIFFING: Header = ["X-Content-Type-Options", "nosniff"];
/** PHP-FPM takes the second where the first is missing. */
const SCRIPT_PARAMS = ["SCRIPT_FILENAME", "PATH_TRANSLATED"];

function scriptOf(scope: Scope): Getter | undefined {
  if (scope.settings(php).bext_php_pass) return (exchange) => exchange.location.root.fileOf(exchange);
  const { pass, params = [] } = scope.settings(fastcgi);
  if (!pass) return undefined;
  const values = SCRIPT_PARAMS.flatMap((wanted) => params.findLast(({ name }) => name === wanted)?.value ?? []);
  return (exchange) => values.map((value) => value.render(exchange)).find(Boolean);
}

/** PHP runs /a.jpg for /a.jpg/b.php, so it is the part of the path that exists which counts. */
function refusingUploads(scriptFor: Getter, folders: readonly WritableFolder[]): Handler {
  return (exchange) => {
    const script = scriptFor(exchange);
    if (!script || foldersHolding(decodeUtf8(script), folders).length === 0) return;
    return exchange.fail(404, `"${script}" is in a writable folder, and is never run`);
  };
}

function sandboxing(folders: readonly WritableFolder[], runsCommands: boolean): Filter {
  /** By the bytes of a file that is held in memory. */
  const known = new WeakMap<object, WritableFolder[]>();
  const holdersOf = (file: string, { body, length, isBodyReused }: Reply): WritableFolder[] => {
    if (length <= 0 || !isBodyReused) return foldersHolding(decodeUtf8(file), folders);
    const holders = known.get(body) ?? foldersHolding(decodeUtf8(file), folders);
    known.set(body, holders);
    return holders;
  };
  return (reply: Reply, { servedFile }: Exchange) => {
    if (!servedFile || (!runsCommands && INERT.test(reply.type))) return;
    const holders = holdersOf(servedFile, reply);
    if (holders.length === 0) return;
    reply.isUpload = true;
    if (holders.every(({ trustsPages }) => trustsPages)) return;
    // A browser obeys every policy that it is sent, so the site's own stays.
    reply.headers.push(SANDBOX);
    if (!reply.header("x-content-type-options")) reply.headers.push(NO_SNIFFING);
  };
}

/** It is on no request's path unless the configuration has a writable folder. */
export const uploadGuard = defineModule({
  name: "upload guard",
  directives: {},
  content(_, scope) {
    const folders = scope.load.shared(writableFoldersOf);
    const scriptFor = folders.length > 0 && scriptOf(scope);
    return scriptFor && refusingUploads(scriptFor, folders);
  },
});

/** Its filter comes after all that set headers, and before SSI. */
export const uploadSandbox = defineModule({
  name: "upload sandbox",
  directives: {},
  filtersSubrequests: true,
  filter(_, scope) {
    const folders = scope.load.shared(writableFoldersOf);
    return folders.length > 0 && sandboxing(folders, scope.settings(ssi).ssi);
  },
});
