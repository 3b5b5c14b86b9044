/** Finds a project's own plugin files without loading its configuration, which may be broken or half written. */
import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { decodeUtf8 } from "../common/bytes.ts";
import { readConfigText } from "../config/text_file.ts";

const SCRIPT_NAME = /["']([^"'\n#]+\.[cm]?[jt]sx?)(?:#[\w$]+)?["']/g;

/** Errs towards too many: it gives every script that bext.config.toml names. */
export function pluginFilesOf(dir: string): string[] {
  const config = join(dir, "bext.config.toml");
  const text = existsSync(config) ? decodeUtf8(readConfigText(config)) : "";
  return [...text.matchAll(SCRIPT_NAME)].map(([, path]) => resolve(dir, path)).filter((path) => existsSync(path));
}
