/** A tree as one string, for another thread or process. What many sites include is in it once. */
import type { ConfigTree, Directive } from "./tree.ts";

/** The file and the block's directives are indexes. A directive comes after those in its block. */
type Row = [file: number, line: number, name: string, args: string[], block?: number[]];

interface Packed extends Omit<ConfigTree, "directives"> {
  files: string[];
  rows: Row[];
  top: number[];
  secretRows: number[];
}

export function packTree({ directives, ...rest }: ConfigTree): string {
  const files = new Map<string, number>();
  const indexes = new Map<Directive, number>();
  const rows: Row[] = [];
  const indexOf = (directive: Directive): number => {
    const known = indexes.get(directive);
    if (known !== undefined) return known;
    const { file, line, name, args, block } = directive;
    if (!files.has(file)) files.set(file, files.size);
    const row: Row = [files.get(file) ?? 0, line, name, args];
    if (block) row.push(block.map(indexOf));
    indexes.set(directive, rows.length);
    return rows.push(row) - 1;
  };
  const top = directives.map(indexOf);
  const secretRows = [...indexes].filter(([{ secret }]) => secret).map(([, index]) => index);
  return JSON.stringify({ ...rest, files: [...files.keys()], rows, top, secretRows } satisfies Packed);
}

export function unpackTree(text: string): ConfigTree {
  const { files, rows, top, secretRows, ...rest }: Packed = JSON.parse(text);
  const all: Directive[] = [];
  for (const [file, line, name, args, block] of rows) {
    const directive: Directive = { name, args, file: files[file], line };
    if (block) directive.block = block.map((index) => all[index]);
    all.push(directive);
  }
  for (const index of secretRows) all[index].secret = true;
  return { ...rest, directives: top.map((index) => all[index]) };
}
