import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { decodeUtf8 } from "../../../common/bytes.ts";
import { invalid, oneOf, size } from "../../../config/values.ts";
import { locations } from "../../../pipeline/core/locations.ts";
import { paths } from "../../../pipeline/core/paths.ts";
import { requiresAuthentication } from "../../../pipeline/core/satisfy.ts";
import { ANY_BLOCK, between, defineModule, one, type Place } from "../../../pipeline/module.ts";
import type { Scope } from "../../../pipeline/scope.ts";
import { complainOfTrustedFiles, isWithin, type WritableFolder, writableFoldersOf } from "./folders.ts";
import { writableHandler } from "./requests.ts";

const METHODS = ["PUT", "POST", "DELETE"];
const option = oneOf("put", "post", "delete", "trust_pages");

/** Root makes them for the serving user. One that exists keeps its owner. */
function askForFolders(path: string, place: Place): void {
  if (existsSync(path)) return;
  askForFolders(dirname(path), place);
  place.load.temporaryFolders.set(path, place.directive);
}

function readFolder([name, ...words]: string[], place: Place): WritableFolder {
  const { load, directive } = place;
  if (name.includes("$") || /^(on|off|put|post|delete)$/i.test(name)) invalid(name, "the folder's path, written out");
  const options = words.map(option);
  const named = METHODS.filter((method) => options.some((word) => word.toUpperCase() === method));
  const folder = {
    path: resolve(load.filePath(name)),
    methods: named.length > 0 ? named : METHODS,
    trustsPages: options.includes("trust_pages"),
    directive,
  };
  complainOfTrustedFiles(folder, load);
  askForFolders(folder.path, place);
  load.shared(writableFoldersOf).push(folder);
  return folder;
}

/** `limit_except` divides the methods between a location and itself. */
function methodsIn(scope: Scope, methods: readonly string[]): readonly string[] {
  const isException = scope.context === "limit_except";
  const staying = (isException ? scope.parent : scope)?.settings(locations).limit_except?.methods;
  return staying ? methods.filter((method) => staying.has(method) !== isException) : methods;
}

function faultIn(scope: Scope, folder: string, writes: boolean): string | undefined {
  const root = resolve(decodeUtf8(scope.settings(paths).root.fixedStart));
  if (!isWithin(folder, root) && !isWithin(root, folder)) return "the writable folder lies outside the root or alias";
  if (writes && !requiresAuthentication(scope)) {
    return "anyone could write to this folder; add an auth policy (in nginx.conf, auth_basic or its like, " +
      'without "satisfy any")';
  }
}

/** Lets clients who have signed in write, append to and delete the files of one folder. */
export const writable = defineModule({
  name: "writable folder",
  directives: {
    bext_writable: { contexts: ["location"], args: between(1, 5, readFolder), inherit: "into if" },
    bext_writable_max_file_size: { contexts: ANY_BLOCK, args: one(size), default: "16m" },
    bext_writable_max_folder_size: { contexts: ANY_BLOCK, args: one(size) },
  },
  // Ahead of an app's routes and of `try_files`, which would take a file that does not exist yet.
  beforeContent({ bext_writable: folder, ...sizes }, scope) {
    if (!folder) return;
    const methods = methodsIn(scope, folder.methods);
    const fault = faultIn(scope, folder.path, methods.length > 0);
    if (fault) return void scope.load.complain(folder.directive, fault);
    return writableHandler(folder.path, methods, ["GET", "HEAD", ...folder.methods, "OPTIONS"].join(", "), {
      maxFileBytes: sizes.bext_writable_max_file_size,
      maxFolderBytes: sizes.bext_writable_max_folder_size,
    });
  },
});
