/** The report as one page that needs nothing else. The `html` tag escapes every value. */
import { html, raw } from "hono/html";
import { printable } from "../../common/table.ts";
import { certificateText, phpText, someOf, titleOf } from "../list_text.ts";
import { STYLE } from "./page_style.ts";
import { type Judged, type PreflightReport, type Problem, SEVERITIES, type Verdict } from "./report.ts";
import { HEADLINES, NO_SITE, placeText, SECTIONS, sitesWith, summaryOf } from "./wording.ts";

type Html = ReturnType<typeof html>;

const LABELS: Record<Verdict, string> = { blocked: "Blocked", warnings: "Warnings", ready: "Ready" };
const VERDICTS = Object.keys(LABELS) as Verdict[];
const NAMES_SHOWN = 8;
const POLICY = "default-src 'none'; style-src 'unsafe-inline'";

function verdictCells({ verdict, problems: numbers }: Judged, { problems }: PreflightReport): Html {
  const links = numbers.map((number) => problems[number - 1]).filter(({ severity }) => severity !== "note")
    .map(({ number, title }, at) => html`${at > 0 ? ", " : ""}<a href="#p${number}" title="${title}">${number}</a>`);
  return html`
    <td><span class="badge ${verdict}">${LABELS[verdict]}</span></td>
    <td>${links}</td>
  `;
}

function siteRows(report: PreflightReport): Html[] {
  const rank = ({ verdict }: Judged): number => VERDICTS.indexOf(verdict);
  return report.sites.toSorted((a, b) => rank(a) - rank(b)).map((site) => {
    const others = someOf(site.domains.slice(1), NAMES_SHOWN);
    const facts = [site.kind, phpText(site), certificateText(site)].map((fact) => html`<td>${fact}</td>`);
    const name = html`<td>${titleOf(site)}<small>${others}</small></td>`;
    return html`<tr>${name}<td><code>${site.id}</code></td>${facts}${verdictCells(site, report)}</tr>`;
  });
}

function problemCard({ number, severity, title, cause, mend, places }: Problem, titles: Map<string, string>): Html {
  const items = places.map((place) => {
    const names = someOf(place.sites.map((id) => titles.get(id) ?? id), NAMES_SHOWN);
    return html`<li><code>${placeText(place)}</code> · ${names || NO_SITE}</li>`;
  });
  const advice = severity === "note" ? "" : html`<p><b>Mend:</b> ${mend}</p>`;
  const heading = severity === "note" ? "" : html`<h3><span>${number}.</span> ${title}</h3>`;
  return html`<article id="p${number}" class="${severity}">${heading}<p>${cause}</p>${advice}<ul>${items}</ul></article>`;
}

function problemSections(report: PreflightReport): Html[] {
  const titles = new Map(report.sites.map((site) => [site.id, titleOf(site)]));
  return SEVERITIES.flatMap((severity) => {
    const cards = report.problems.filter((each) => each.severity === severity).map((each) => problemCard(each, titles));
    const [heading, meaning] = SECTIONS[severity];
    return cards.length > 0 ? [html`<h2>${heading}</h2><p class="soft">${meaning}</p>${cards}`] : [];
  });
}

export function reportPage(report: PreflightReport): string {
  const counts = VERDICTS.toReversed()
    .map((verdict) => html`<div class="${verdict}"><b>${sitesWith(report, verdict)}</b>${LABELS[verdict]}</div>`);
  const headings = ["Site", "Id", "Kind", "PHP", "Certificate", "Verdict", "Problems"].map((text) =>
    html`<th>${text}</th>`
  );
  const unchecked = report.unchecked.map((text) => html`<li>${text}</li>`);
  const page = html`
    <!DOCTYPE html>
    <html lang="en">
      <head>
        <meta charset="utf-8">
        <meta http-equiv="Content-Security-Policy" content="${POLICY}">
        <meta name="viewport" content="width=device-width, initial-scale=1">
        <title>Migration preflight</title>
        <style>${raw(STYLE)}</style>
      </head>
      <body>
        <main>
          <p class="soft">Migration preflight · nginx to bext · ${report.checkedAt.slice(0, 10)}</p>
          <h1 class="${report.verdict}">${HEADLINES[report.verdict]}</h1>
          <p>${summaryOf(report)}</p>
          <div class="counts">${counts}</div>
          <h2>Sites</h2>
          <div class="table">
            <table>
              <thead><tr>${headings}</tr></thead>
              <tbody>
                ${siteRows(report)}
                <tr><td colspan="5" class="soft">What belongs to no site</td>${verdictCells(
                  report.general,
                  report,
                )}</tr>
              </tbody>
            </table>
          </div>
          ${problemSections(report)}
          ${unchecked.length > 0
            ? html`
              <h2>Not checked</h2>
              <ul>${unchecked}</ul>
            `
            : ""}
          <footer class="soft">
            Made by bext from ${report.isDump ? "a dump of" : ""} <code>${report.config}</code>. Nothing was changed.
          </footer>
        </main>
      </body>
    </html>
  `;
  return `${String(page).trim().split("\n").map(printable).join("\n")}\n`;
}
