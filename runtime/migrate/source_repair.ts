/** Parses a file past its syntax errors, by making the mend that each one asks for and trying again. */
import { parseNginx } from "../config/nginx_parser.ts";
import { ConfigError, type Directive } from "../config/tree.ts";

const MAX_REPAIRS = 20;

export interface Parsed {
  directives: Directive[];
  /** Their causes are Unicode. */
  errors: { line: number; cause: string }[];
}

/** Lines keep their numbers. The result is the same text if there is no telling what was meant. */
function repair(text: string, line: number, cause: string): string {
  if (cause.endsWith('add a "}"')) return `${text}\n}`;
  const lines = text.split("\n");
  const before = lines.slice(0, line - 1).map((each) => `${each}\n`).join("");
  if (cause.endsWith('add a ";"')) return before + text.slice(before.length).replace(/(?<!\$\{\w*)\}|$/, "\r;$&");
  const stray = /^unexpected "([;{}])"; remove it/.exec(cause)?.[1];
  const at = Number(/starts on line (\d+)/.exec(cause)?.[1] ?? line) - 1;
  const broken = lines[at] ?? "";
  const index = stray ? broken.lastIndexOf(stray) : -1;
  // Of a line with a broken string, only the braces are kept.
  const mended = index >= 0 ? broken.slice(0, index) + broken.slice(index + 1) : withoutWords(broken);
  return lines.toSpliced(at, 1, mended).join("\n");
}

function withoutWords(line: string): string {
  return /\{\s*$/.test(line) ? line.replace(/["']/g, "") : /\}\s*$/.test(line) && !line.includes("{") ? "}" : "";
}

export function parseLeniently(text: string, file: string): Parsed {
  const errors: Parsed["errors"] = [];
  while (errors.length < MAX_REPAIRS) {
    try {
      return { directives: parseNginx(text, file), errors };
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      const [, number = "1", cause = error.message] = /^:(\d+): (.*)/s.exec(error.message.slice(file.length)) ?? [];
      const line = Number(number);
      if (errors.some((known) => known.line === line && known.cause === cause)) break;
      errors.push({ line, cause });
      text = repair(text, line, cause);
    }
  }
  return { directives: [], errors };
}
