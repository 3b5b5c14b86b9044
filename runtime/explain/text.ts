import { hexOf } from "../common/bytes.ts";
import { reasonPhrase } from "../http/status.ts";
import type { Explanation, Result, Source } from "./explanation.ts";

const LABEL_WIDTH = 12;

function row(label: string, text: string, depth = 0): string {
  // A URL can hold escapes that would steer the terminal.
  const printable = text.replace(/[\0-\x1f\x7f-\x9f]/g, (char) => `\\x${hexOf(char)}`);
  return label.padEnd(LABEL_WIDTH) + "| ".repeat(depth) + printable;
}

function placeOf({ file, line }: Partial<Source>): string {
  return file === undefined ? "" : `  (${file}${line ? `:${line}` : ""})`;
}

function summaryOf({ kind, target, status }: Result): string {
  const answer = status === undefined ? "" : `${status} ${reasonPhrase(status)}`.trim();
  if (kind === "file") return `${answer}, with the file ${target}`;
  if (kind === "closed") return "the connection is closed without an answer";
  return kind === "answer" ? answer : `${kind} ${target}`;
}

export function explanationAsText({ request, steps, result }: Explanation): string {
  const facts = [...result.headers ?? [], ...Object.entries(result.details ?? {})];
  return [
    row("request", `${request.line}, host ${request.host}, from ${request.from} to ${request.to}`),
    ...steps.flatMap((step) => [
      row(step.kind, step.directive + placeOf(step), step.depth),
      ...step.notes.map((note) => row("", `  ${note}`, step.depth)),
    ]),
    row("result", summaryOf(result) + placeOf(result)),
    ...facts.map(([name, value]) => row("", `  ${name}: ${value}`)),
  ].join("\n");
}
