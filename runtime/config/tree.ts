/** The one configuration model: nginx.conf parses to this tree, and bext.config.toml is translated to it. */
import { decodeUtf8 } from "../common/bytes.ts";
import { UserError } from "../common/errors.ts";

export interface Position {
  file: string;
  /** From 1. Zero where no line is to blame. */
  line: number;
}

/** `name args;` or `name args { block }`. Name and arguments are byte strings. */
export interface Directive extends Position {
  name: string;
  args: string[];
  block?: Directive[];
  /** Its arguments are not to be shown: they came from the environment, or hold a password. */
  secret?: true;
}

/** Plain data, so that it can be sent to workers. */
export interface ConfigTree {
  file: string;
  /** The folder that relative roots and logs are taken from. */
  prefix: string;
  directives: Directive[];
  /** Byte strings to hide wherever they stand when the tree is shown, such as passwords from the environment. */
  secrets?: string[];
  /** What the translation from TOML found doubtful, as `file:line: cause`. */
  warnings?: string[];
  /** The dump that was read, where `file` is the configuration that it was made from. */
  dumpFile?: string;
}

/** `cause` is a byte string, since it usually quotes the configuration. */
export function describeProblem({ file, line }: Position, cause: string): string {
  return `${file}${line > 0 ? `:${line}` : ""}: ${decodeUtf8(cause)}`;
}

/** One or more problems, a line each, as `file:line: cause`. */
export class ConfigError extends UserError {
  static at(position: Position, cause: string): ConfigError {
    return new ConfigError(describeProblem(position, cause));
  }
}

/** Thrown by code that reads a value and does not know where it stands. The loader adds file and line. */
export class InvalidValue extends Error {}
