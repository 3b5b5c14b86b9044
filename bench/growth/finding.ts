/** What a scenario reports, and the table that shows it. */
import type { Sandbox } from "../../tests/support/sandbox.ts";

export interface Finding {
  what: string;
  figures: number[];
  /** A ratio or a difference of the figures. */
  change: string;
  /** Undefined: shown, but not judged. */
  limit?: { text: string; holds: boolean };
}

export interface Scenario {
  name: string;
  /** Debian packages. */
  needs?: string[];
  /** `scale` multiplies every size. */
  run(sandbox: Sandbox, scale: number): AsyncIterable<Finding>;
}

/** Scenarios that share a table. */
export interface Group {
  name: string;
  /** The headings of a finding's two figures. */
  columns: [string, string];
  scenarios: Scenario[];
}

/** Ten times the size may cost ten times as much. The part of a cost that is fixed leaves room for noise. */
export const LINEAR = 10;
/** Room for noise, and for the processor's caches, which hold less of a larger table. */
export const FLAT = 2;

function shown(figure: number): string {
  return Number(figure.toPrecision(3)).toLocaleString("en");
}

/** Picks one measure out of the readings at each size. */
export function figuresIn(readings: readonly Record<string, number>[]): (measure: string) => number[] {
  return (measure) => readings.map((each) => each[measure]);
}

export function ratio(what: string, [usual, large]: number[], most?: number): Finding {
  const times = Number((large / usual).toFixed(1));
  const limit = most === undefined ? undefined : { text: `${most}x`, holds: times <= most };
  return { what, figures: [usual, large], change: `${times}x`, limit };
}

export function rise(what: string, [before, after]: number[], under: number): Finding {
  const added = Number((after - before).toFixed(1));
  const limit = { text: `under +${under}`, holds: added < under };
  return { what, figures: [before, after], change: `${added < 0 ? "" : "+"}${added}`, limit };
}

export function bounded(what: string, figures: number[], most: number): Finding {
  return { what, figures, change: "", limit: { text: shown(most), holds: figures.every((each) => each <= most) } };
}

export function headOf({ name, columns }: Group): string {
  return `| ${name} | Measure | ${columns.join(" | ")} | Change | Limit |\n${"| --- ".repeat(6)}|`;
}

export function rowOf(name: string, { what, figures, change, limit }: Finding): string {
  const verdict = limit ? `${limit.text}, ${limit.holds ? "held" : "**missed**"}` : "";
  return `| ${[name, what, ...figures.map(shown), change, verdict].join(" | ")} |`;
}
