/** A plan and a result, for the terminal. */
import type { Source } from "../../explain/explanation.ts";
import type { Difference, Request, Unproven, VerifyPlan, VerifyResult } from "./result.ts";

const SHOWN_EXAMPLES = 3;
const SHOWN_NAMES = 8;

function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

function someOf(names: readonly string[]): string {
  const more = names.length - SHOWN_NAMES;
  return names.slice(0, SHOWN_NAMES).join(", ") + (more > 0 ? ` and ${more} more` : "");
}

/** Backends and logs wrote some of this, and must not steer the terminal. */
function joinLines(lines: readonly string[]): string {
  const escaped = (char: string): string =>
    char < " " ? JSON.stringify(char).slice(1, -1) : `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return lines.map((line) => line.replace(/[\p{Cc}\p{Bidi_Control}]/gu, escaped)).join("\n");
}

export function describePlan({ configFile, nginx, sites, probes, rate, backends }: VerifyPlan): string {
  const seconds = Math.ceil(probes * 2 / rate);
  const time = seconds < 120 ? `${seconds} s` : `${Math.round(seconds / 60)} minutes`;
  return joinLines([
    `nginx ${nginx.version} (${nginx.path}) and bext will run copies of ${configFile} on spare loopback ports.`,
    `Each gets ${counted(probes, "probe")} for ${counted(sites, "site")}: only GET and HEAD, ` +
    `at most ${rate} requests a second, ${time} or more.`,
    `These requests reach the real backends${
      backends.length > 0 ? `: ${someOf(backends)}` : ", if the sites have any"
    }.`,
  ]);
}

function requestLine({ method, url, headers, protocol, from }: Request): string {
  const details = [
    ...protocol === "HTTP/2" ? [protocol] : [],
    ...from ? [`from ${from}`] : [],
    ...Object.entries(headers).map((h) => h.join(": ")),
  ];
  return `${method} ${url}${details.length > 0 ? `  (${details.join("; ")})` : ""}`;
}

function sourceLine({ file, line, directive }: Source): string {
  return `${file}:${line}  ${directive}`;
}

function valueLines(label: string, value: string | null, kind: Difference["kind"]): string[] {
  const text = value === null ? "(absent)" : value || "(empty)";
  return (kind === "header" ? text.split("\n") : [text]).map((line, at) =>
    `     ${(at ? "" : label).padEnd(7)}${line}`
  );
}

function differenceLines({ kind, headers, count, sites, lines, examples }: Difference, index: number): string[] {
  const unlike = [...Map.groupBy(examples, ({ nginx, bext }) => `${nginx}\0${bext}`).values()].slice(0, SHOWN_EXAMPLES);
  const subject = headers.length > 1
    ? `${headers.length} headers differ`
    : `The ${[kind, ...headers].join(" ")} differs`;
  return [
    `${index + 1}. ${subject} in ${counted(count, "probe")} (site ${someOf(sites)})`,
    ...unlike.flatMap((alike) => [
      ...alike.slice(0, unlike.length > 1 ? 1 : SHOWN_EXAMPLES).map((example) => `   ${requestLine(example)}`),
      ...valueLines("nginx:", alike[0].nginx, kind),
      ...valueLines("bext:", alike[0].bext, kind),
    ]),
    ...lines.map((line) => `   at ${sourceLine(line)}`),
    "",
  ];
}

function unprovenLines({ site, line, statuses, count, worked, example }: Unproven): string[] {
  return [
    `Not proof: ${counted(count, "probe")} failed alike on both servers (${statuses.join(", ")}; site ${site}), ` +
    (worked > 0 ? `while ${worked} worked` : "and none worked; mend that, and verify again"),
    `   ${requestLine(example)}`,
    `   at ${sourceLine(line)}`,
    "",
  ];
}

function verdictLine({ verdict, differences, probes, same, varying }: VerifyResult): string {
  const tally = `${same} of ${counted(probes, "probe")} got the same answer` +
    (varying > 0 ? ` (${varying} apart from what varies by itself).` : ".");
  if (verdict === "different") return `${counted(differences.length, "difference")}. ${tally}`;
  return `${verdict === "same" ? "No differences." : "No differences, but not all is proven."} ${tally}`;
}

export function describeResult(result: VerifyResult): string {
  const skipped = [...new Set(result.skipped.map(({ url }) => url))];
  return joinLines([
    ...result.differences.flatMap(differenceLines),
    ...result.unproven.flatMap(unprovenLines),
    ...result.notes.map((note) => `Note: ${note}`),
    ...skipped.length > 0 ? [`Not sent, since a GET might act (see --scripts and --path): ${someOf(skipped)}`] : [],
    verdictLine(result),
  ]);
}
