/** A line chart over time, on uPlot. A pointer or the arrow keys pick a moment. */
import uPlot from "uplot";
import { clock } from "./format.ts";
import { isDark } from "./theme.ts";

export interface Line {
  /** The name of a colour in theme.css. */
  colour: string;
  dash?: number[];
  isFilled?: boolean;
}

export interface ChartOptions {
  lines: Line[];
  format(value: number): string;
  /** The axis reaches at least this high, so that noise does not look like a storm. */
  leastTop: number;
  isShare?: boolean;
  onPick(): void;
}

export type Values = (number | null)[];

const KEY_STEPS: Record<string, number> = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity };
const TICK_SECONDS = [15, 30, 60, 120, 300, 600, 900, 1800];

/** A canvas cannot read custom properties, so an element resolves them. */
function colourOf(name: string, opacity = 1): string {
  const probe = document.body.appendChild(document.createElement("i"));
  probe.style.color = `var(--${name})`;
  const { color } = getComputedStyle(probe);
  probe.remove();
  return color.replace(/^rgb\((.*)\)$/, `rgba($1, ${opacity})`);
}

/** A line needs two points, so one between gaps is drawn as a dot. */
function lonePoints(plot: uPlot, series: number): number[] {
  const values = [...plot.data[series]];
  const has = (index: number): boolean => typeof values[index] === "number";
  return [...values.keys()].filter((index) => has(index) && !has(index - 1) && !has(index + 1));
}

function seriesOf({ colour, dash, isFilled }: Line): uPlot.Series {
  const stroke = colourOf(colour);
  return {
    stroke,
    width: 1.75,
    dash: dash?.map((length) => length * devicePixelRatio),
    fill: isFilled ? colourOf(colour, 0.1) : undefined,
    points: { show: false, filter: lonePoints, size: 4, fill: stroke },
  };
}

function axesOf({ format }: ChartOptions): uPlot.Axis[] {
  const common = { stroke: colourOf("muted"), font: `11px ${getComputedStyle(document.body).fontFamily}` };
  const ticks = { show: false };
  const times: uPlot.Axis.Values = (_, seconds, _axis, _space, step) =>
    seconds.map((second) => clock(second * 1000).slice(0, step < 60 ? 8 : 5));
  const grid = { stroke: colourOf("grid"), width: 1 };
  return [
    { ...common, ticks, grid: { show: false }, size: 24, space: 80, incrs: TICK_SECONDS, values: times },
    { ...common, ticks, grid, size: 52, space: 24, values: (_, values) => values.map(format) },
  ];
}

export class Chart {
  readonly element: HTMLElement = document.createElement("div");
  /** The index of the moment that is pointed at. */
  picked: number | undefined;
  readonly #options: ChartOptions;
  #data: uPlot.AlignedData = [[]];
  #plot: uPlot | undefined;
  #isDark = false;

  constructor(options: ChartOptions) {
    this.#options = options;
    const { element } = this;
    element.className = "plot";
    element.tabIndex = 0;
    element.role = "slider";
    element.onkeydown = (event) => this.#onKey(event);
    element.onblur = () => this.#plot?.setCursor({ left: -10, top: -10 });
    new ResizeObserver(() => this.#draw()).observe(element);
  }

  /** Times are in ms. */
  show(times: number[], lines: Values[]): void {
    const data: uPlot.AlignedData = [times.map((time) => time / 1000), ...lines];
    if (this.#isDark === isDark() && JSON.stringify(data) === JSON.stringify(this.#data)) return;
    this.#data = data;
    this.#draw();
  }

  /** For a screen reader, to which the chart is a slider along its times. */
  describe(label: string, reading: string): void {
    const last = this.#data[0].length - 1;
    const values = { ariaValueMin: "0", ariaValueMax: `${last}`, ariaValueNow: `${this.picked ?? last}` };
    Object.assign(this.element, { ariaLabel: label, ariaValueText: reading, ...values });
  }

  #draw(): void {
    const { clientWidth: width, clientHeight: height } = this.element;
    if (width === 0) return;
    if (!this.#plot || this.#isDark !== isDark()) {
      this.#plot?.destroy();
      this.#isDark = isDark();
      this.#plot = new uPlot({ width, height, ...this.#plotOptions() }, this.#data, this.element);
    } else {
      this.#plot.setSize({ width, height });
      this.#plot.setData(this.#data);
    }
  }

  #plotOptions(): Omit<uPlot.Options, "width" | "height"> {
    const { lines, leastTop, isShare } = this.#options;
    const topFor = (highest: number | null): number =>
      Math.min(Math.max((highest ?? 0) * 1.15, leastTop), isShare ? 1 : Infinity);
    return {
      padding: [10, 20, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false, y: false }, points: { size: 7 } },
      scales: { y: { range: (_, _lowest, highest) => [0, topFor(highest)] } },
      axes: axesOf(this.#options),
      series: [{}, ...lines.map(seriesOf)],
      hooks: { setCursor: [({ cursor }) => this.#pick(cursor.idx ?? undefined)] },
    };
  }

  #pick(index: number | undefined): void {
    if (index === this.picked) return;
    this.picked = index;
    // uPlot may call this in the middle of a redraw.
    queueMicrotask(this.#options.onPick);
  }

  #onKey(event: KeyboardEvent): void {
    const [plot, step, times] = [this.#plot, KEY_STEPS[event.key], this.#data[0]];
    if (!plot || !step || event.altKey || event.metaKey) return;
    event.preventDefault();
    const index = Math.max(0, Math.min((this.picked ?? times.length) + step, times.length - 1));
    plot.setCursor({ left: plot.valToPos(times[index], "x"), top: 0 });
  }
}
