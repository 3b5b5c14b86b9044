/** Finds bext/framework and the worker script for an app, and supplies what the project has not installed. */
import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { ignore } from "../common/async.ts";
import { systemCause, UserError } from "../common/errors.ts";
import { PACKAGE_ROOT } from "../common/packaging.ts";
import type { PhpOptions } from "./engine.ts";

/** php/src/Settings.php has the same number. */
const PROTOCOL = 1;
const OWN_FRAMEWORK = join(PACKAGE_ROOT, "php");
const STUB_PATH = "vendor/bext/bext.php";
const STUB = "<?php\n\n// Written by bext, which loads bext/framework before it runs the worker script.\n";

export interface PhpApp {
  dir: string;
  /** The layouts that are written in PHP, by name. */
  layouts: Record<string, string>;
}

export interface Framework {
  entry: string;
  /** JSON, for php/src/Settings.php. */
  settings: string;
  hasWorkerScript: boolean;
}

/** A worker.php that nothing names may be some other program. */
function workerScriptOf(dir: string, named: string | undefined): string | undefined {
  if (named !== undefined) {
    if (existsSync(named)) return named;
    throw new UserError(`the worker script ${named} does not exist; create it, or leave out worker_script`);
  }
  const usual = join(dir, "worker.php");
  return existsSync(usual) && Deno.readTextFileSync(usual).includes("App::run") ? usual : undefined;
}

function writeReadable(file: string, content: Uint8Array | string): void {
  if (!existsSync(dirname(file))) makeReadableFolder(dirname(file));
  Deno.writeFileSync(file, typeof content === "string" ? new TextEncoder().encode(content) : content, { mode: 0o644 });
  Deno.chmodSync(file, 0o644);
}

/** Whatever the umask, since PHP-FPM may be another user. */
function makeReadableFolder(folder: string): void {
  if (!existsSync(dirname(folder))) makeReadableFolder(dirname(folder));
  Deno.mkdirSync(folder, { recursive: true });
  Deno.chmodSync(folder, 0o755);
}

function supplyStub(workerScript: string): void {
  const stub = join(dirname(workerScript), STUB_PATH);
  if (existsSync(stub) || !Deno.readTextFileSync(workerScript).includes(STUB_PATH)) return;
  try {
    writeReadable(stub, STUB);
  } catch (error) {
    throw new UserError(
      `${workerScript} requires ${stub}, which bext cannot write (${systemCause(error)}); create it as an empty file`,
    );
  }
}

function filesOf(folder: string, below = ""): [name: string, content: Uint8Array][] {
  return [...Deno.readDirSync(join(folder, below))].sort((a, b) => a.name < b.name ? -1 : 1).flatMap((entry) => {
    const name = join(below, entry.name);
    return entry.isDirectory ? filesOf(folder, name) : [[name, Deno.readFileSync(join(folder, name))]];
  });
}

/** A pool that can read the app can read this copy, though it may be shut out of bext's own files and of .bext/. */
function copyBesideApp(dir: string): string {
  const files = filesOf(OWN_FRAMEWORK);
  const version = files.reduce((hash, [, content]) => hash.update(content), createHash("sha256")).digest("hex");
  const copy = join(dir, ".bext-php", version.slice(0, 12));
  if (existsSync(copy)) return copy;
  const draft = `${copy}-${crypto.randomUUID()}`;
  try {
    writeReadable(join(dir, ".bext-php", ".gitignore"), "*\n");
    for (const [name, content] of files) writeReadable(join(draft, name), content);
    Deno.renameSync(draft, copy);
  } catch {
    // Another thread was first, or the project is read-only.
    Deno.remove(draft, { recursive: true }).catch(ignore);
  }
  return existsSync(copy) ? copy : OWN_FRAMEWORK;
}

export function frameworkFor(
  { dir, layouts }: PhpApp,
  options: PhpOptions,
  timeoutMs: number,
  isFpm: boolean,
): Framework {
  const workerScript = workerScriptOf(dir, options.workerScript);
  if (workerScript) supplyStub(workerScript);
  const installed = join(dir, "vendor/bext/framework");
  const folder = existsSync(join(installed, "entry.php")) ? installed : isFpm ? copyBesideApp(dir) : OWN_FRAMEWORK;
  // A second more, so that bext's own timeout comes first.
  const timeLimit = Math.ceil(timeoutMs / 1000) + 1;
  const { maxRequests } = options;
  return {
    entry: join(folder, "entry.php"),
    settings: JSON.stringify({ protocol: PROTOCOL, dir, workerScript, layouts, timeLimit, maxRequests }),
    hasWorkerScript: workerScript !== undefined,
  };
}
