import { Command } from "commander";
import { explainingFileErrors } from "../../common/file_errors.ts";
import { type InstallOptions, planInstall } from "../../migrate/masquerade/install.ts";
import { carryOut, type Plan, stamp } from "../../migrate/masquerade/plan.ts";
import { Root } from "../../migrate/masquerade/root.ts";
import { type MasqueradeStatus, masqueradeStatus } from "../../migrate/masquerade/status.ts";
import { planUninstall } from "../../migrate/masquerade/uninstall.ts";
import { requireConsent } from "./confirm.ts";
import { EXIT, type MigrationFlags, printResult, withMigrationOptions } from "./options.ts";

interface Flags extends MigrationFlags, InstallOptions {
  root?: string;
  dryRun?: boolean;
  yes?: boolean;
}

const STATES = {
  "installed": "The masquerade is installed.",
  "not-installed": "The masquerade is not installed.",
  "partly-installed": "The masquerade is partly installed. Install again to complete it, or uninstall.",
  "changed": "The masquerade has been changed since it was installed.",
};

function describeStatus({ state, problems, command, realNginx, serving }: MasqueradeStatus): string {
  return [
    STATES[state],
    ...problems.map((problem) => `  - ${problem}`),
    ...command ? [`bext:     ${command.join(" ")}`] : [],
    `nginx:    ${realNginx ?? "not found"}`,
    ...serving ? [`serving:  ${serving}`] : [],
  ].join("\n");
}

function describePlan(root: Root, { steps, warnings, notes }: Plan): string {
  const heading = root.isMachine ? "The plan:" : `The plan, inside ${root.dir}:`;
  return [
    steps.length > 0 ? [heading, ...steps.map(({ text }, index) => `  ${index + 1}. ${text}`)] : [],
    warnings.map((warning) => `Warning: ${warning}.`),
    notes,
  ].filter((lines) => lines.length > 0).map((lines) => lines.join("\n")).join("\n\n");
}

async function change(flags: Flags, planFor: (root: Root, flags: Flags) => Plan | Promise<Plan>): Promise<void> {
  const root = new Root(flags.root);
  const before = stamp(root);
  const plan = await planFor(root, flags);
  // With --json, standard output holds nothing else.
  (flags.json ? console.error : console.log)(describePlan(root, plan));
  const isChanged = plan.steps.length > 0 && !flags.dryRun;
  if (isChanged) {
    await requireConsent("Go ahead?", flags);
    carryOut(root, plan, before);
  }
  const { state } = masqueradeStatus(root);
  const result = { state, isChanged, steps: plan.steps.map(({ text }) => text), warnings: plan.warnings };
  printResult(flags, result, () => isChanged ? `\nDone. ${STATES[state]}` : "\nNothing was changed.");
}

function showStatus(flags: Flags): void {
  const status = masqueradeStatus(new Root(flags.root));
  printResult(flags, status, describeStatus);
  if (status.problems.length > 0) Deno.exitCode = EXIT.foundFault;
}

function subcommand(name: string, description: string, action: (flags: Flags) => void | Promise<void>): Command {
  return withMigrationOptions(new Command(name).description(description))
    .option("--root <folder>", "work inside this folder as if it were /, and leave systemd alone")
    .action((flags: Flags) => explainingFileErrors(() => action(flags)));
}

function withPlanOptions(command: Command): Command {
  return command
    .option("--dry-run", "show the plan, and change nothing")
    .option("-y, --yes", "do not ask")
    .option("--force", "go ahead even if the shim or the drop-in has been changed, and lose those changes");
}

export function masqueradeCommand(): Command {
  const install = subcommand("install", "make nginx and nginx.service run bext", (flags) => change(flags, planInstall));
  const uninstall = subcommand("uninstall", "put every file back", (flags) => change(flags, planUninstall));
  return new Command("masquerade")
    .description("keep systemctl, logrotate and certbot working, with bext in nginx's place")
    .addCommand(
      withPlanOptions(install)
        .option("--bext <program>", "the bext that the shim runs (default: this one)")
        .option("--allow-writable", "accept a bext that a user other than root can change"),
    )
    .addCommand(withPlanOptions(uninstall))
    .addCommand(subcommand("status", "say whether it is installed, and intact", showStatus));
}
