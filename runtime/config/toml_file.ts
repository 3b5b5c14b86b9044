import { isUtf8 } from "node:buffer";
import { parse, TomlError } from "smol-toml";
import { decodeUtf8, encodeUtf8, fromByteString } from "../common/bytes.ts";
import { projectSchema, type ProjectSettings } from "./project_schema.ts";
import { looksSecret } from "./secrets.ts";
import { readConfigText } from "./text_file.ts";
import { Interpolation } from "./toml/environment.ts";
import { linesOfKeys } from "./toml/key_lines.ts";
import { innermost, problemsOf } from "./toml/problems.ts";
import { ConfigError, describeProblem, type Position } from "./tree.ts";

/** A shorter value, such as a port, would be hidden in many places that have nothing to do with it. */
const MIN_HIDDEN_LENGTH = 8;
const MAX_PROBLEMS_SHOWN = 20;
/** What word processors and web pages put in, and looks like a space or a quote. */
const PASTED = /[\u00a0\u2000-\u200b\u202f\u3000\ufeff\u2018-\u201f]/;

export interface ProjectFile {
  settings: ProjectSettings;
  /** Where a key such as `server.port` or `sites.0.root` stands. */
  locate(key: string): Position;
  /** Whether the key's value, or one within it, came from the environment. */
  isSecret(key: string): boolean;
  /** Values from the environment to hide wherever they stand, as byte strings. */
  secrets: string[];
}

function parseToml(file: string, lines: readonly string[]): Record<string, unknown> {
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
    const isPasted = PASTED.test(decodeUtf8(lines[error.line - 1] ?? ""));
    const advice = isPasted ? "; this line has a curly quote or an unusual space, so type it again" : "";
    throw ConfigError.at({ file, line: error.line }, encodeUtf8(cause + advice));
  }
}

/** With `tables`, all others are passed over, and so are the environment variables that they need. */
export function readProjectFile(file: string, tables?: readonly string[]): ProjectFile {
  const lines = readConfigText(file).split("\n");
  const document = parseToml(file, lines);
  for (const name of Object.keys(document)) if (tables?.includes(name) === false) delete document[name];
  const keyLines = linesOfKeys(decodeUtf8(lines.join("\n")));
  const locate = (key: string): Position =>
    keyLines.has(key) || !key.includes(".")
      ? { file, line: keyLines.get(key) ?? 0 }
      : locate(key.slice(0, key.lastIndexOf(".")));
  const refuse = (problems: [key: string, cause: string][]): never => {
    const shown = problems.slice(0, MAX_PROBLEMS_SHOWN);
    throw new ConfigError(shown.map(([key, cause]) => describeProblem(locate(key), encodeUtf8(cause))).join("\n"));
  };

  const environment = new Interpolation(document);
  if (environment.problems.length > 0) refuse(environment.problems);
  const validate = (): ProjectSettings => {
    const result = projectSchema.safeParse(document);
    if (result.success) return result.data;
    const issues = result.error.issues.flatMap(innermost);
    const converted = issues.filter(({ path }) => environment.convert(path.join(".")));
    return converted.length > 0 ? validate() : refuse(issues.flatMap((issue) => problemsOf(issue, projectSchema)));
  };
  return {
    settings: validate(),
    locate,
    isSecret: (key) => environment.secretKeys.values().some((secret) => `${secret}.`.startsWith(`${key}.`)),
    secrets: [...environment.values]
      .filter(([name, value]) => value.length >= MIN_HIDDEN_LENGTH || looksSecret(name))
      .map(([, value]) => encodeUtf8(value)),
  };
}
