/** Finds a project's own plugin files without loading its configuration, which may be broken or half written. */
import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { decodeUtf8 } from "../common/bytes.ts";
import { readConfigText } from "../config/text_file.ts";

const SCRIPT_NAME = /["']([^"'\n#]+\.[cm]?[jt]sx?)(?:#[\w$]+)?["']/g;

function textOf(config: string): string {
  try {
    return decodeUtf8(readConfigText(config));
  } catch {
    // There may be none, and whatever loads it reports what is wrong with it.
    return "";
  }
}

/** Errs towards too many: it gives every script that bext.config.toml names. */
export function pluginFilesOf(dir: string): string[] {
  const text = textOf(join(dir, "bext.config.toml"));
  return [...text.matchAll(SCRIPT_NAME)].map(([, path]) => resolve(dir, path)).filter((path) => existsSync(path));
}
