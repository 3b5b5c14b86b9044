/** The four charts, each under its figures for the last minute, or for the moment that is pointed at. */
import type { Interval } from "../../../metrics/recent.ts";
import { Chart, type ChartOptions, type Line } from "./chart.ts";
import { h, type Tag } from "./dom.ts";
import { bytes, clock, milliseconds, percent, rate } from "./format.ts";
import { latencyAt, type Measure, perSecond, shareOf, type Step } from "./series.ts";
import { card, muted } from "./widgets.ts";

interface Figure {
  name: string;
  measure: Measure;
  format(value: number | null): string;
  /** Without it, the figure is not drawn. */
  line?: Line;
}

interface Topic extends Pick<ChartOptions, "leastTop" | "isShare"> {
  title: string;
  /** The first gives the axis its unit. */
  figures: Figure[];
  whenEmpty: string;
}

const MAIN_LINE: Line = { colour: "accent", isFilled: true };
const DASHED = [5, 3];
const DOTTED = [1.5, 2.5];

export const TOPICS: Topic[] = [
  {
    title: "Traffic",
    figures: [
      { name: "requests/s", measure: perSecond("requests"), format: rate, line: MAIN_LINE },
      { name: "sent/s", measure: perSecond("bytesOut"), format: bytes },
    ],
    leastTop: 1,
    whenEmpty: "Taking the first readings",
  },
  {
    title: "Latency",
    figures: [
      { name: "p50", measure: latencyAt(0.5), format: milliseconds, line: MAIN_LINE },
      { name: "p95", measure: latencyAt(0.95), format: milliseconds, line: { colour: "second", dash: DASHED } },
      { name: "p99", measure: latencyAt(0.99), format: milliseconds, line: { colour: "third", dash: DOTTED } },
    ],
    leastTop: 5,
    whenEmpty: "No requests in this period",
  },
  {
    title: "Errors",
    figures: [
      {
        name: "5xx",
        measure: shareOf("serverErrors", "requests"),
        format: percent,
        line: { colour: "bad", isFilled: true },
      },
      {
        name: "4xx",
        measure: shareOf("clientErrors", "requests"),
        format: percent,
        line: { colour: "third", dash: DASHED },
      },
    ],
    leastTop: 0.05,
    isShare: true,
    whenEmpty: "No requests in this period",
  },
  {
    title: "Cache",
    figures: [
      { name: "hits", measure: shareOf("cacheHits", "cacheLookups"), format: percent, line: MAIN_LINE },
      { name: "lookups/s", measure: perSecond("cacheLookups"), format: rate },
    ],
    leastTop: 1,
    isShare: true,
    whenEmpty: "No cache lookups in this period",
  },
];

function swatchOf({ colour, dash }: Line): Tag {
  const path = h("path", { d: "M0 2h16", stroke: `var(--${colour})`, "stroke-dasharray": dash?.join(" ") });
  return h("svg.swatch", { viewBox: "0 0 16 4", "aria-hidden": true }, path);
}

export class TrafficCard {
  readonly #topic: Topic;
  readonly #chart: Chart;

  constructor(topic: Topic, redraw: () => void) {
    const lines = topic.figures.flatMap(({ line }) => line ?? []);
    this.#topic = topic;
    this.#chart = new Chart({ ...topic, lines, format: topic.figures[0].format, onPick: redraw });
  }

  draw(steps: Step[], lastMinute: Interval[]): Tag {
    const { title, figures, whenEmpty } = this.#topic;
    const chart = this.#chart;
    const lines = figures.filter(({ line }) => line).map(({ measure }) => steps.map((step) => measure(step.intervals)));
    chart.show(steps.map(({ time }) => time), lines);
    const picked = steps[chart.picked ?? -1];
    const when = picked ? clock(picked.time) : "Last minute";
    const values = figures.map(({ measure, format }) => format(measure(picked?.intervals ?? lastMinute)));
    const reading = figures.map(({ name }, index) => `${values[index]} ${name}`).join(", ");
    chart.describe(`${title} over time`, `${when}: ${reading}`);
    const legend = figures.map(({ name, line }, index) =>
      h("div", {}, h("dt", {}, line && swatchOf(line), name), h("dd", {}, values[index]))
    );
    const isEmpty = lines[0].every((value) => value === null);
    return card(
      title,
      muted(when),
      h("dl.figures", {}, legend),
      h("div.chart", {}, chart.element, isEmpty && h("p.muted", {}, whenEmpty)),
    );
  }
}
