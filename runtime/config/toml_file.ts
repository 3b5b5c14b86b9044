import { isUtf8 } from "node:buffer";
import { parse, TomlError } from "smol-toml";
import { z } from "zod";
import { decodeUtf8, encodeUtf8, fromByteString } from "../common/bytes.ts";
import { didYouMean } from "../common/suggest.ts";
import { projectSchema, type ProjectSettings } from "./project_schema.ts";
import { readConfigText } from "./text_file.ts";
import { ConfigError, describeProblem, type Position } from "./tree.ts";

export interface ProjectFile {
  settings: ProjectSettings;
  /** Where a key such as `server.port` stands. */
  locate(key: string): Position;
}

/** The parser keeps no positions, so tables and keys are found again by their lines. */
function linesOfKeys(lines: readonly string[]): Map<string, number> {
  const found = new Map<string, number>();
  const lastIndexes = new Map<string, number>();
  let table = "";
  lines.forEach((line, index) => {
    const [, header, key] = /^\s*(?:\[+([^\]]+)\]|([^=#]+)=)/.exec(line) ?? [];
    const name = (header ?? key)?.replace(/["'\s]/g, "");
    if (header) {
      const parts = name.split(".");
      table = "";
      parts.forEach((part, at) => {
        table += `${part}.`;
        if (at === parts.length - 1 && /^\s*\[\[/.test(line)) {
          lastIndexes.set(table, (lastIndexes.get(table) ?? -1) + 1);
        }
        if (lastIndexes.has(table)) table += `${lastIndexes.get(table)}.`;
      });
    }
    if (name) found.set(header ? table.slice(0, -1) : table + name, index + 1);
  });
  return found;
}

function keysOf(schema: z.ZodType): Map<string, z.ZodType> {
  const inner = schema instanceof z.ZodOptional ? schema.unwrap() : schema;
  return new Map(inner instanceof z.ZodObject ? Object.entries(inner.shape) : []);
}

function adviceOnKey(table: string, key: string): string {
  const tables = keysOf(projectSchema);
  const known = [...(table ? keysOf(tables.get(table) ?? z.never()) : tables).keys()];
  const home = [...tables].find(([, schema]) => keysOf(schema).has(key))?.[0];
  return home ? `; it belongs under [${home}]` : didYouMean(key, known) || `; expected one of ${known.join(", ")}`;
}

function problemsOf(issue: z.core.$ZodIssue): [key: string, cause: string][] {
  const path = issue.path.join(".");
  if (issue.code !== "unrecognized_keys") return [[path, `${path}: ${issue.message.replace(/^Invalid input: /, "")}`]];
  return issue.keys.map((key) => {
    const full = path ? `${path}.${key}` : key;
    return [full, `unknown key "${full}"${adviceOnKey(path, key)}`];
  });
}

function parseToml(file: string, lines: readonly string[]): unknown {
  // Latin-1 in a comment changes nothing. In a value, its meaning would be a guess.
  const unreadable = lines.findIndex((line) =>
    !isUtf8(fromByteString(line.replace(/^((?:[^#"']|"[^"]*"|'[^']*')*)#.*/s, "$1")))
  );
  if (unreadable >= 0) {
    throw ConfigError.at({ file, line: unreadable + 1 }, "this line is not UTF-8; save the file as UTF-8");
  }
  try {
    return parse(decodeUtf8(lines.join("\n")));
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    const cause = error.message.split("\n")[0].replace("Invalid TOML document", "not valid TOML");
    throw ConfigError.at({ file, line: error.line }, encodeUtf8(cause));
  }
}

export function readProjectFile(file: string): ProjectFile {
  const lines = readConfigText(file).split("\n");
  const keyLines = linesOfKeys(lines.map(decodeUtf8));
  const locate = (key: string): Position => {
    const line = keyLines.get(key) ?? [...keyLines].find(([other]) => other.startsWith(`${key}.`))?.[1];
    return line === undefined && key.includes(".")
      ? locate(key.slice(0, key.lastIndexOf(".")))
      : { file, line: line ?? 0 };
  };
  const result = projectSchema.safeParse(parseToml(file, lines));
  if (result.success) return { settings: result.data, locate };
  const problems = result.error.issues.flatMap(problemsOf);
  throw new ConfigError(problems.map(([key, cause]) => describeProblem(locate(key), encodeUtf8(cause))).join("\n"));
}
