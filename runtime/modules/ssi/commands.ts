import { type Command, SsiError } from "./parser.ts";

/** Each command's parameters, and whether it needs them. */
const COMMANDS: Record<string, Record<string, boolean>> = {
  block: { name: true },
  endblock: {},
  config: { errmsg: false, timefmt: false },
  echo: { var: true, default: false, encoding: false },
  if: { expr: true },
  elif: { expr: true },
  else: {},
  endif: {},
  include: { virtual: false, file: false, wait: false, set: false, stub: false },
  set: { var: true, value: true },
};

export type Parameters = Partial<Record<string, string>>;

export function checkName({ name }: Command): void {
  if (!Object.hasOwn(COMMANDS, name)) throw new SsiError(`invalid SSI command: "${name}"`);
}

export function parametersOf({ name, parameters }: Command): Parameters {
  const values: Parameters = {};
  for (const [key, value] of parameters) {
    if (!Object.hasOwn(COMMANDS[name], key)) throw new SsiError(`invalid parameter "${key}" in "${name}" SSI command`);
    if (key in values) throw new SsiError(`duplicate "${key}" parameter in "${name}" SSI command`);
    values[key] = value;
  }
  for (const [key, isNeeded] of Object.entries(COMMANDS[name])) {
    if (isNeeded && !(key in values)) {
      throw new SsiError(`mandatory "${key}" parameter is absent in "${name}" SSI command`);
    }
  }
  return values;
}

/** The command as text that parses to it again. */
export function sourceOf({ name, parameters }: Command): string {
  const quoted = (value: string): string => value.replace(/\\.|"/gs, (found) => found === '"' ? '\\"' : found);
  return `<!--#${name}${parameters.map(([key, value]) => ` ${key}="${quoted(value)}"`).join("")} -->`;
}
