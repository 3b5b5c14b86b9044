/** Puts the must-use plugin into a WordPress site. */
import { createHash } from "node:crypto";
import { closeSync, existsSync, lstatSync, openSync, rmSync, writeFileSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import process from "node:process";
import { systemCause, UserError } from "../common/errors.ts";
import { PACKAGE_ROOT } from "../common/packaging.ts";

const NAME = "bext-cache.php";
const SEAL = /\/\/ Installed by bext; checksum \w+\n$/;

/** The last line tells a copy that any version of bext wrote from one that someone has changed. */
function sealed(source: string): string {
  return `${source}// Installed by bext; checksum ${createHash("sha256").update(source).digest("hex")}\n`;
}

function contentFolderOf(dir: string): string {
  if (existsSync(join(dir, "wp-content"))) return join(dir, "wp-content");
  const isContent = basename(dir) === "wp-content" ||
    ["mu-plugins", "themes"].some((name) => existsSync(join(dir, name)));
  if (isContent && existsSync(dir)) return dir;
  throw new UserError(`${dir} has no wp-content; name WordPress's folder, or the one that holds its themes/`);
}

/** In one step, so that no request runs half a plugin. */
function replace(file: string, text: string): void {
  const draft = `${file}.${crypto.randomUUID()}`;
  const descriptor = openSync(draft, "wx");
  try {
    writeFileSync(descriptor, text);
    Deno.renameSync(draft, file);
  } finally {
    closeSync(descriptor);
    rmSync(draft, { force: true });
  }
}

/** Returns a line for the user. */
export function installPlugin(dir: string): string {
  const folder = join(contentFolderOf(resolve(dir)), "mu-plugins");
  const file = join(folder, NAME);
  const source = Deno.readTextFileSync(join(PACKAGE_ROOT, "templates/wordpress", NAME));
  try {
    const existing = lstatSync(file, { throwIfNoEntry: false });
    const old = existing?.isFile() ? Deno.readTextFileSync(file) : "";
    if (old === source || old === sealed(source)) return `${file} is up to date`;
    if (existing && old !== sealed(old.replace(SEAL, ""))) {
      throw new UserError(`${file} is not as bext wrote it, so it stays; move it away to install the plugin`);
    }
    // PHP-FPM may be another user.
    process.umask(0o022);
    Deno.mkdirSync(folder, { recursive: true });
    replace(file, sealed(source));
    return `${existing ? "updated" : "installed"} ${file}`;
  } catch (error) {
    if (error instanceof UserError) throw error;
    throw new UserError(`cannot write ${file} (${systemCause(error)}); run this as the owner of the site's files`);
  }
}
