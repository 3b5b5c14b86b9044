/** What differs in an executable that `bext build` made with a project in it. */
import { existsSync, lstatSync } from "node:fs";
import { join, relative, resolve } from "node:path";
import { messageOf, UserError } from "../common/errors.ts";
import { embeddedProject } from "../common/packaging.ts";

/** The project's .bext becomes a link to the current folder's, so that its state outlasts a new build. */
function linkState(project: string): void {
  const [link, state] = [join(project, ".bext"), resolve(".bext")];
  Deno.mkdirSync(state, { recursive: true });
  if (!existsSync(link)) {
    if (lstatSync(link, { throwIfNoEntry: false })) Deno.removeSync(link);
    Deno.symlinkSync(relative(Deno.realPathSync(project), state), link);
  } else if (Deno.realPathSync(link) !== Deno.realPathSync(state)) {
    throw new Error(`this copy keeps it in ${Deno.realPathSync(link)}; start it beside that, or remove ${link}`);
  }
}

/** The folder that a command works on when it is given none. */
export function defaultProject(): string {
  const project = embeddedProject();
  try {
    if (project) linkState(project);
  } catch (error) {
    throw new UserError(`cannot keep the app's state in ${resolve(".bext")}: ${messageOf(error)}`);
  }
  return project ?? ".";
}

/** Such an executable serves unless it is told otherwise. */
export function withDefaultCommand(args: string[]): string[] {
  const namesNoCommand = args.length === 0 || /^--(?!help$|version$)/.test(args[0]);
  return namesNoCommand && embeddedProject() ? ["serve", ...args] : args;
}
