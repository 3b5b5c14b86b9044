/** Writes private files so that a reader, or a crash, finds either the old content or the new. */
import { dirname, join } from "node:path";

async function placeFile(path: string, place: (draft: string) => Promise<void>): Promise<void> {
  await Deno.mkdir(dirname(path), { recursive: true, mode: 0o700 });
  const draft = join(dirname(path), `.${crypto.randomUUID()}`);
  try {
    await place(draft);
  } finally {
    await removeFile(draft);
  }
}

async function writeDraft(draft: string, text: string, mode: number): Promise<void> {
  await Deno.writeTextFile(draft, text, { createNew: true, mode });
  using file = await Deno.open(draft);
  await file.sync();
}

export function replaceFile(path: string, text: string, mode = 0o600): Promise<void> {
  return placeFile(path, (draft) => writeDraft(draft, text, mode).then(() => Deno.rename(draft, path)));
}

export function replaceLink(path: string, target: string): Promise<void> {
  return placeFile(path, (draft) => Deno.symlink(target, draft).then(() => Deno.rename(draft, path)));
}

function unless(Expected: new () => Error): (error: unknown) => undefined {
  return (error) => {
    if (!(error instanceof Expected)) throw error;
  };
}

export function removeFile(path: string): Promise<void> {
  return Deno.remove(path).catch(unless(Deno.errors.NotFound));
}

/** Of several that create it at once, all get the first one's text. */
export async function readOrCreate(path: string, create: () => Promise<string>): Promise<string> {
  const text = await Deno.readTextFile(path).catch(unless(Deno.errors.NotFound));
  if (text !== undefined) return text;
  await placeFile(path, async (draft) => {
    await writeDraft(draft, await create(), 0o600);
    await Deno.link(draft, path).catch(unless(Deno.errors.AlreadyExists));
  });
  return await Deno.readTextFile(path);
}

/** Undefined if another thread or process has it. Closing the file releases it, as does the holder's death. */
export async function tryLock(path: string): Promise<Deno.FsFile | undefined> {
  await Deno.mkdir(dirname(path), { recursive: true, mode: 0o700 });
  const file = await Deno.open(path, { create: true, write: true, mode: 0o600 });
  let isHeld = false;
  try {
    isHeld = file.tryLockSync(true);
    return isHeld ? file : undefined;
  } finally {
    if (!isHeld) file.close();
  }
}
