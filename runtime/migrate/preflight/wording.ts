/** What the terminal and the page both say. */
import { counted } from "../list_text.ts";
import type { Place, PreflightReport, Severity, Verdict } from "./report.ts";

export const NO_SITE = "(no site)";

export const SECTIONS: Record<Severity, [heading: string, meaning: string]> = {
  blocker: ["Blockers", "bext does not start until these are mended."],
  warning: ["Warnings", "nginx has these too. They are worth mending, and never block a migration."],
  note: ["Notes", "Where bext works a little differently. They do not change a verdict."],
};

export const HEADLINES: Record<Verdict, string> = {
  ready: "Ready to migrate",
  warnings: "Ready to migrate, with warnings",
  blocked: "Not ready to migrate",
};

export function placeText({ file, line }: Place): string {
  return line > 0 ? `${file}:${line}` : file;
}

export function sitesWith({ sites }: PreflightReport, verdict: Verdict): number {
  return sites.filter((site) => site.verdict === verdict).length;
}

export function summaryOf(report: PreflightReport): string {
  const [ready, warned, blocked] = (["ready", "warnings", "blocked"] as const).map((each) => sitesWith(report, each));
  const general = report.general.verdict === "blocked" ? " A blocker stands outside the sites." : "";
  return `${
    counted(report.sites.length, "site")
  }: ${ready} ready, ${warned} with warnings, ${blocked} blocked.${general}`;
}
