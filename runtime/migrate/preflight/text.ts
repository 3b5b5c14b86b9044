/** The report for a terminal: each problem once, then a line for each site, and the verdict last. */
import { formatTable, printable } from "../../common/table.ts";
import { someOf, titleOf } from "../list_text.ts";
import { type Judged, type PreflightReport, type Problem, SEVERITIES } from "./report.ts";
import { HEADLINES, NO_SITE, placeText, SECTIONS, summaryOf } from "./wording.ts";

const WIDTH = 100;
const INDENT = " ".repeat(5);
const SITES_SHOWN = 3;
const NOTE_PLACES_SHOWN = 3;

function wrapped(text: string): string[] {
  const lines = text.match(new RegExp(`\\S.{0,${WIDTH - INDENT.length - 1}}(?= |$)|\\S+`, "gs")) ?? [];
  return lines.map((line) => INDENT + line);
}

function problemLines(
  { number, title, cause, mend, places, severity }: Problem,
  titles: Map<string, string>,
): string[] {
  const shown = severity === "note" ? places.slice(0, NOTE_PLACES_SHOWN) : places;
  const where = shown.map((place) => {
    const names = place.sites.map((id) => titles.get(id) ?? id);
    return `${INDENT}${placeText(place)}  ${someOf(names, SITES_SHOWN) || NO_SITE}`;
  });
  if (shown.length < places.length) where.push(`${INDENT}and ${places.length - shown.length} more places`);
  const label = `${number}.`.padEnd(INDENT.length - 1);
  if (severity === "note") {
    return [...wrapped(cause).map((line, at) => at ? line : `${label} ${line.trim()}`), ...where];
  }
  return [`${label} ${title}`, ...wrapped(cause), ...wrapped(`Mend: ${mend}`), ...where, ""];
}

function siteTable({ sites, general, problems }: PreflightReport): string {
  const graver = ({ problems: numbers }: Judged): string =>
    numbers.filter((number) => problems[number - 1].severity !== "note").join(", ");
  const rows = sites.map((site) => [site.id, site.verdict, site.kind, printable(titleOf(site)), graver(site)]);
  const rest = ["-", general.verdict, "-", NO_SITE, graver(general)];
  return formatTable([["ID", "VERDICT", "KIND", "SITE", "PROBLEMS"], ...rows, rest]);
}

export function describeReport(report: PreflightReport): string {
  const titles = new Map(report.sites.map((site) => [site.id, titleOf(site)]));
  const sections = SEVERITIES.flatMap((severity) => {
    const problems = report.problems.filter((problem) => problem.severity === severity);
    if (problems.length === 0) return [];
    const [heading, meaning] = SECTIONS[severity];
    const lines = problems.flatMap((problem) => problemLines(problem, titles));
    return [`${heading.toUpperCase()}  ${meaning}`, "", ...lines, ...severity === "note" ? [""] : []];
  });
  const unchecked = report.unchecked.length > 0 ? ["NOT CHECKED", "", ...report.unchecked.flatMap(wrapped), ""] : [];
  const top = [`Preflight of ${report.config}${report.isDump ? ", from a dump" : ""}`, "", ...sections, ...unchecked];
  return [...top.map(printable), siteTable(report), "", `${HEADLINES[report.verdict]}. ${summaryOf(report)}`].join(
    "\n",
  );
}
