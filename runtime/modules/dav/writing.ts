/** Changes to files that readers, and a crash, see either whole or not at all. */
import { dirname, join } from "node:path";
import { ignore } from "../../common/async.ts";
import { view } from "../../common/bytes.ts";
import type { Spool } from "../../common/spool.ts";
import { entryAt } from "./target.ts";

/** Whoever may read a directory may also enter it. */
export function directoryMode(mode: number): number {
  return mode | (mode & 0o444) >> 2;
}

/** The mode is set afterwards, so that the umask has no say. */
export async function makeDirectory(path: string, mode: number): Promise<void> {
  await Deno.mkdir(path, { mode: 0o700 });
  await Deno.chmod(path, directoryMode(mode));
}

export async function makeParents(path: string, mode: number): Promise<void> {
  const parent = dirname(path);
  if (await entryAt(parent)) return;
  await makeParents(parent, mode);
  await makeDirectory(parent, mode).catch((error) => {
    if (!(error instanceof Deno.errors.AlreadyExists)) throw error;
  });
}

/** Hidden from listings, and on the same file system. */
function nameBeside(path: string): string {
  return join(dirname(path), `.bext-${crypto.randomUUID()}`);
}

/** A file replaces a file in one step. Where a directory is involved, the old entry steps aside first. */
async function renameOver(from: string, to: string): Promise<void> {
  const old = await entryAt(to);
  if (!old || (!old.isDirectory && !(await Deno.lstat(from)).isDirectory)) return await Deno.rename(from, to);
  const aside = nameBeside(to);
  await Deno.rename(to, aside);
  try {
    await Deno.rename(from, to);
  } catch (error) {
    await Deno.rename(aside, to);
    throw error;
  }
  await Deno.remove(aside, { recursive: true });
}

async function withDraft(path: string, work: (draft: string) => Promise<void>): Promise<void> {
  const draft = nameBeside(path);
  try {
    await work(draft);
  } catch (error) {
    await Deno.remove(draft, { recursive: true }).catch(ignore);
    throw error;
  }
}

type Pieces = Iterable<Uint8Array> | AsyncIterable<Uint8Array>;

async function writeAll(file: Deno.FsFile, pieces: Pieces): Promise<void> {
  for await (const piece of pieces) {
    for (let written = 0; written < piece.length;) written += await file.write(view(piece, written));
  }
}

async function writeNew(path: string, pieces: Pieces, mode: number, modifiedAt: Date | null): Promise<void> {
  using file = await Deno.open(path, { write: true, createNew: true, mode: 0o600 });
  await writeAll(file, pieces);
  await Deno.chmod(path, mode);
  if (modifiedAt) await file.utime(modifiedAt, modifiedAt);
  await file.sync();
}

function* piecesOf(body: Spool): Generator<Uint8Array> {
  for (let next = body.reader(), piece; (piece = next());) yield piece;
}

export function store(path: string, body: Spool, mode: number, modifiedAt: Date | null): Promise<void> {
  return withDraft(path, async (draft) => {
    await writeNew(draft, piecesOf(body), mode, modifiedAt);
    await Deno.rename(draft, path);
  });
}

/** It works on a copy, so appends to one file must take turns. */
export function append(path: string, body: Spool): Promise<void> {
  return withDraft(path, async (draft) => {
    await Deno.copyFile(path, draft);
    using file = await Deno.open(draft, { append: true });
    await writeAll(file, piecesOf(body));
    await file.sync();
    await Deno.rename(draft, path);
  });
}

/** Leaves out links and devices, so that a copy never takes in what lies outside the tree. */
async function copyNew(from: string, to: string, info: Deno.FileInfo): Promise<void> {
  const mode = (info.mode ?? 0o600) & 0o777;
  if (info.isFile) return await writeNew(to, (await Deno.open(from)).readable, mode, info.mtime);
  if (!info.isDirectory) return;
  await Deno.mkdir(to, { mode: 0o700 });
  for await (const { name } of Deno.readDir(from)) {
    await copyNew(join(from, name), join(to, name), await Deno.lstat(join(from, name)));
  }
  await Deno.chmod(to, mode);
}

export function copy(from: string, to: string, info: Deno.FileInfo): Promise<void> {
  return withDraft(to, async (draft) => {
    await copyNew(from, draft, info);
    await renameOver(draft, to);
  });
}

export async function move(from: string, to: string, info: Deno.FileInfo): Promise<void> {
  try {
    await renameOver(from, to);
  } catch (error) {
    if (!(error instanceof Error && "code" in error && error.code === "EXDEV")) throw error;
    await copy(from, to, info);
    await Deno.remove(from, { recursive: true });
  }
}
