/** The views of a parsed file that parts are given. */
import { createHash } from "node:crypto";
import { resolve } from "node:path";
import { encodeUtf8 } from "../../common/bytes.ts";
import type { ProjectFile } from "../toml_file.ts";
import { ConfigError, describeProblem } from "../tree.ts";
import { type Entries, TreeBuilder } from "../tree_builder.ts";
import type { File, KeyPath, Shape, Table } from "./part.ts";

function tableAt<V>(source: ProjectFile, base: KeyPath, settings: V): Table<V> {
  const locate = (key: KeyPath) => source.locate([...base, ...key].join("."));
  return {
    settings,
    at: (...key) => new TreeBuilder(locate(key), key.length > 0 && source.isSecret([...base, ...key].join("."))),
    fail(key, cause) {
      throw ConfigError.at(locate(key), encodeUtf8(cause));
    },
  };
}

/** Each key comes from the last table that has it. */
export function overlay<V extends object>(tables: readonly Table<V>[]): Table<V> {
  const ownerOf = ([name]: KeyPath): Table<V> =>
    tables.findLast(({ settings }) => name in settings) ?? tables[tables.length - 1];
  return {
    settings: Object.assign({}, ...tables.map(({ settings }) => settings)),
    at: (...key) => ownerOf(key).at(...key),
    fail: (key, cause) => ownerOf(key).fail(key, cause),
  };
}

function uniqueName(...key: KeyPath): string {
  const digest = createHash("sha256").update(JSON.stringify(key)).digest("hex").slice(0, 10);
  return `bext_${key.join("_").toLowerCase().replace(/[^a-z0-9]+/g, "_").slice(0, 40)}_${digest}`;
}

export interface WholeFile extends File<Shape> {
  /** What `addToHttp` has collected. */
  additions: Map<string, Entries>;
  warnings: Set<string>;
}

export function wholeFile(source: ProjectFile, dir: string): WholeFile {
  const table = tableAt(source, [], source.settings);
  const additions = new Map<string, Entries>();
  const addToHttp = (id: string, entries: Entries): void => void (additions.has(id) || additions.set(id, entries));
  const literal = (text: string): string => {
    if (!text.includes("$")) return text;
    const b = table.at();
    // The values of `geo` are the only ones in which nginx's syntax has no variables.
    addToHttp("$", [b.block("geo", ["$bext_dollar"], [b.line("default", "$")])]);
    return text.replaceAll("$", () => "${bext_dollar}");
  };
  const warnings = new Set<string>();
  const warn = ({ position }: TreeBuilder, cause: string): void =>
    void warnings.add(describeProblem(position, encodeUtf8(cause)));
  const path = (relative: string): string => resolve(dir, relative);
  return {
    ...table,
    dir,
    additions,
    addToHttp,
    literal,
    name: uniqueName,
    path,
    warnings,
    warn,
    includedUpstreams: [],
  };
}

/** A line for each key of `table` that is set. `directives` has their names, by key. */
export function linesOf<V extends object>(table: Table<V>, directives: { [Key in keyof V]?: string }): Entries {
  return Object.entries<string | undefined>(directives).map(([key, name = ""]) => {
    const value = table.settings[key as keyof V];
    return value !== undefined && table.at(key).line(name, ...[value].flat().map(String));
  });
}

/** The table that stands at `key` within another. */
export function tableWithin<V>(outer: Table<unknown>, key: KeyPath, settings: V): Table<V> {
  return {
    settings,
    at: (...inner) => inner.length > 0 ? outer.at(...key, ...inner) : new TreeBuilder(outer.at(...key).position),
    fail: (inner, cause) => outer.fail([...key, ...inner], cause),
  };
}
