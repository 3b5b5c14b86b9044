/** Gathers what the checks find, so that one cause is one problem however many sites it concerns. */
import type { SiteEntry } from "../../admin/inventory.ts";
import { decodeUtf8 } from "../../common/bytes.ts";
import type { Position } from "../../config/tree.ts";
import { type Check, CHECKS, type Judged, type PreflightReport, type Problem, SEVERITIES } from "./report.ts";

/** Its texts are byte strings, since they quote the configuration. */
export interface Finding {
  check: Check;
  at: Position;
  cause: string;
  mend: string;
}

interface Gathered extends Omit<Finding, "at"> {
  places: Map<string, Position & { sites: Set<string> }>;
}

function judge(problems: readonly Problem[]): Judged {
  const has = (severity: string): boolean => problems.some((problem) => problem.severity === severity);
  const verdict = has("blocker") ? "blocked" : has("warning") ? "warnings" : "ready";
  return { verdict, problems: problems.map(({ number }) => number) };
}

export class Findings {
  /** Unicode. */
  readonly unchecked = new Set<string>();
  readonly #gathered = new Map<string, Gathered>();

  /** `sites` are ids. */
  add({ at: { file, line }, ...finding }: Finding, sites: readonly string[]): void {
    const key = [finding.check, finding.cause, finding.mend].join("\0");
    const gathered: Gathered = this.#gathered.get(key) ?? { ...finding, places: new Map() };
    const place = gathered.places.get(`${file}:${line}`) ?? { file, line, sites: new Set<string>() };
    for (const id of sites) place.sites.add(id);
    gathered.places.set(`${file}:${line}`, place);
    this.#gathered.set(key, gathered);
  }

  /** `hide` takes the secrets out of a text. */
  conclude(
    entries: readonly SiteEntry[],
    hide: (text: string) => string,
  ): Pick<PreflightReport, "verdict" | "sites" | "general" | "problems" | "unchecked"> {
    const rank = ({ check }: Gathered): number =>
      SEVERITIES.indexOf(CHECKS[check][0]) * 100 + Object.keys(CHECKS).indexOf(check);
    const problems = [...this.#gathered.values()].sort((a, b) => rank(a) - rank(b)).map((gathered, index): Problem => {
      const places = [...gathered.places.values()].map((place) => ({ ...place, sites: [...place.sites] }));
      const [severity, title] = CHECKS[gathered.check];
      const [cause, mend] = [gathered.cause, gathered.mend].map((text) => hide(decodeUtf8(text)));
      const sites = [...new Set(places.flatMap((place) => place.sites))];
      return { number: index + 1, severity, check: gathered.check, title, cause, mend, ...places[0], sites, places };
    });
    const bySite = new Map(entries.map(({ id }) => [id, [] as Problem[]]));
    for (const problem of problems) for (const id of problem.sites) bySite.get(id)?.push(problem);
    return {
      verdict: judge(problems).verdict,
      sites: entries.map((entry) => ({ ...entry, ...judge(bySite.get(entry.id) ?? []) })),
      general: judge(problems.filter(({ places }) => places.some(({ sites }) => sites.length === 0))),
      problems,
      unchecked: [...this.unchecked].map(hide),
    };
  }
}
