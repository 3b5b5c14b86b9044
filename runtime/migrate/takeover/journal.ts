/** What a switch is about to do, put on the disk before it does so. Whoever has it open is the only one switching. */
import { basename, dirname, join } from "node:path";
import { z } from "zod";
import { systemCause, UserError } from "../../common/errors.ts";
import { writeWhole } from "../masquerade/files.ts";
import { statsOf } from "../masquerade/root.ts";

const VERSION = 1;

export const STEPS = {
  "stop-nginx": "Stopping nginx, and binding its addresses",
  "start-bext": "Starting bext",
  "pause-nginx": "Telling nginx's workers to finish their requests",
  "check-health": "Comparing each site with what nginx answered",
  "end-nginx": "Ending nginx's master",
  "taken-over": "Taken over",
  "start-nginx": "Bringing nginx back",
  "stop-bext": "Telling bext to finish its requests",
  "rolled-back": "Rolled back",
} as const;

export type Step = keyof typeof STEPS;

const step = z.enum(Object.keys(STEPS) as Step[]);
const process = z.object({ pid: z.int().positive(), started: z.string() });

const entrySchema = z.object({
  version: z.literal(VERSION),
  step,
  history: z.array(z.object({ step, at: z.string() })),
  invocation: z.object({
    binary: z.string(),
    configFile: z.string(),
    prefix: z.string(),
    globals: z.string().optional(),
    errorLog: z.string().optional(),
    pidFile: z.string(),
    hasBuiltInPidFile: z.boolean(),
  }),
  addresses: z.array(z.object({ hostname: z.string(), port: z.int(), takesIpv4: z.boolean().optional() })),
  unit: z.object({ name: z.string(), cgroup: z.string(), followsPidFile: z.boolean() }).optional(),
  nginx: process,
  bext: process.optional(),
  /** By request: what nginx answered, each time that it was asked. */
  answers: z.record(z.string(), z.array(z.record(z.string(), z.string()))),
});

export type Entry = z.infer<typeof entrySchema>;

export interface JournalOptions {
  configFile: string;
  /** Default: `.bext` beside the configuration, which outlasts a reboot and is guarded as the configuration is. */
  stateDir?: string;
  /** Called once a step is on the disk, and before it is taken. */
  onStep?: (step: Step) => void;
}

function stemOf({ configFile, stateDir }: JournalOptions): string {
  try {
    const file = Deno.realPathSync(configFile);
    return join(stateDir ?? join(dirname(file), ".bext"), `${basename(file)}.takeover`);
  } catch (error) {
    throw new UserError(`cannot read ${configFile} (${systemCause(error)})`);
  }
}

export function journalFileOf(options: JournalOptions): string {
  return `${stemOf(options)}.json`;
}

/** A journal names a program to run and processes to signal, so nobody else may have written it. */
function requireOwn(path: string): void {
  const { uid, mode } = Deno.lstatSync(path);
  if (uid === Deno.uid() && ((mode ?? 0) & 0o022) === 0) return;
  if (uid === 0 && Deno.uid() !== 0) throw new UserError(`${path} is root's; use sudo`);
  throw new UserError(`${path} is another user's, or others can write to it; mend that, or pass --state-dir`);
}

/** Undefined if there has been no takeover. */
export function readJournal(options: JournalOptions): Entry | undefined {
  const file = journalFileOf(options);
  let stored: { version?: unknown } | null = null;
  try {
    requireOwn(file);
    stored = JSON.parse(Deno.readTextFileSync(file));
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return undefined;
    if (error instanceof UserError) throw error;
    if (!(error instanceof SyntaxError)) throw new UserError(`cannot read ${file} (${systemCause(error)})`);
  }
  const { data } = entrySchema.safeParse(stored);
  if (data) return data;
  throw new UserError(
    Number(stored?.version) > VERSION
      ? `${file} was written by a newer bext; use that one`
      : `${file} is damaged, so nothing was done; see "By hand" in docs/takeover.md`,
  );
}

export class Journal {
  readonly file: string;
  /** Gets what a server prints before it has opened its own log. */
  readonly outputFile: string;
  /** The kernel releases it when the command ends, however that happens. */
  readonly #lock: Deno.FsFile;
  readonly #lockFile: string;
  readonly #hasMadeFolder: boolean;
  #entry: Entry | undefined;

  constructor(readonly options: JournalOptions) {
    const stem = stemOf(options);
    [this.file, this.outputFile, this.#lockFile] = [`${stem}.json`, `${stem}.log`, `${stem}.lock`];
    try {
      this.#hasMadeFolder = !statsOf(dirname(stem));
      Deno.mkdirSync(dirname(stem), { recursive: true, mode: 0o755 });
      requireOwn(dirname(stem));
      this.#lock = Deno.openSync(this.#lockFile, { write: true, create: true, mode: 0o600 });
    } catch (error) {
      if (error instanceof UserError) throw error;
      throw new UserError(`cannot write to ${dirname(stem)} (${systemCause(error)}); use sudo, or pass --state-dir`);
    }
    try {
      // The last holder may have removed the file that was opened.
      if (!this.#lock.tryLockSync(true) || statsOf(this.#lockFile)?.ino !== this.#lock.statSync().ino) {
        throw new UserError(`another takeover or rollback of ${options.configFile} is running; wait for it`);
      }
      this.#entry = readJournal(options);
    } catch (error) {
      this.#lock.close();
      throw error;
    }
  }

  get last(): Entry | undefined {
    return this.#entry;
  }

  get entry(): Entry {
    if (!this.#entry) throw new Error("no takeover has begun");
    return this.#entry;
  }

  begin(first: Step, facts: Omit<Entry, "version" | "step" | "history">): void {
    this.#write({ version: VERSION, step: first, history: [{ step: first, at: new Date().toISOString() }], ...facts });
    this.options.onStep?.(first);
  }

  step(step: Step): void {
    this.note({ step, history: [...this.entry.history.slice(-50), { step, at: new Date().toISOString() }] });
    this.options.onStep?.(step);
  }

  note(changes: Partial<Entry>): void {
    try {
      this.#write({ ...this.entry, ...changes });
    } catch (error) {
      // A full disk must not bar the way back, which goes by what is running more than by what is written.
      const entry = { ...this.entry, ...changes };
      if (!isRollback(entry.step)) throw error;
      this.#entry = entry;
    }
  }

  #write(entry: Entry): void {
    try {
      writeWhole(this.file, `${JSON.stringify(entry, null, 2)}\n`, 0o600);
      using folder = Deno.openSync(dirname(this.file));
      folder.syncSync();
    } catch (error) {
      throw new UserError(`cannot write ${this.file} (${systemCause(error)})`);
    }
    this.#entry = entry;
  }

  /** A command that has changed nothing leaves nothing behind. */
  [Symbol.dispose](): void {
    try {
      if (!this.#entry) Deno.removeSync(this.#lockFile);
      if (!this.#entry && this.#hasMadeFolder) Deno.removeSync(dirname(this.file));
    } catch { /* something else has come to use the folder */ }
    this.#lock.close();
  }
}

export function isRollback(step: Step): boolean {
  return step === "start-nginx" || step === "stop-bext" || step === "rolled-back";
}
