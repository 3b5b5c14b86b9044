/** What a command is about to do. The words that the user agrees to and the work come from one list. */
import { UserError } from "../../common/errors.ts";
import { runTool } from "./files.ts";
import { MANIFEST } from "./manifest.ts";
import { type Root, statsOf } from "./root.ts";
import { masqueradeStatus } from "./status.ts";

const LOCK = "/run/bext-masquerade.lock";

export interface Step {
  text: string;
  run(): void;
}

export interface Plan {
  /** None if there is nothing to do. */
  steps: Step[];
  warnings: string[];
  /** What will and will not be different afterwards. */
  notes: string[];
  /** Clears up after a step has failed, and says where that leaves things. */
  recover(): string;
}

export function systemdSteps(root: Root): Step[] {
  if (!root.isMachine || !statsOf("/run/systemd/system")) return [];
  return [{ text: "have systemd read its units again", run: () => runTool("systemctl", "daemon-reload") }];
}

/** Tells whether anything that a plan rests on has changed. */
export function stamp(root: Root): string {
  const { state, files } = masqueradeStatus(root);
  return JSON.stringify([state, files, statsOf(root.entry(MANIFEST))?.mtimeMs]);
}

/** `stampAtPlan` is from before the plan was made, since the user may have taken long to agree. */
export function carryOut(root: Root, plan: Plan, stampAtPlan: string): void {
  if (root.isMachine && Deno.uid() !== 0) throw new UserError("only root can do this; nothing was done");
  // Any user could hold a lock on "/", and so bar the way back.
  using lock = root.isMachine
    ? Deno.openSync(LOCK, { write: true, create: true, mode: 0o600 })
    : Deno.openSync(root.dir);
  if (!lock.tryLockSync(true) || stamp(root) !== stampAtPlan) {
    throw new UserError("something else is changing the masquerade; nothing was done, so try again");
  }
  for (const step of plan.steps) {
    try {
      step.run();
    } catch (error) {
      if (!(error instanceof Error)) throw error;
      throw new UserError(`could not ${step.text}: ${error.message}\n${plan.recover()}`);
    }
  }
}
