/** Draws the ratios as bars on a logarithmic scale, so that a loss looks as large as the same win. */
import type { Comparison } from "./compare.ts";
import { ratioTo } from "./report.ts";

const [WIDTH, TOP, ROW, BOTTOM] = [900, 62, 24, 34];
const [EVEN_X, PIXELS_A_DOUBLING] = [530, 62];
const TICKS = [0.25, 0.5, 1, 2, 4, 8, 16, 32];
const STYLE = `text { font: 13px system-ui, sans-serif; fill: #1f2328 } .end { text-anchor: end }
.mid { text-anchor: middle } .faint { fill: #59636e } line { stroke: #d1d9e0 } .target { stroke: #1f2328; stroke-width: 2 }
.win { fill: #2a78c6 } .loss { fill: #d9730d }`;

function xOf(ratio: number): number {
  const shown = Math.min(Math.max(ratio, TICKS[0]), TICKS[TICKS.length - 1]);
  return Math.round(EVEN_X + Math.log2(shown) * PIXELS_A_DOUBLING);
}

function barOf(label: string, ratio: number, target: number | undefined, y: number): string {
  const x = xOf(ratio);
  const [left, width] = [Math.min(x, EVEN_X), Math.max(1, Math.abs(x - EVEN_X))];
  return [
    `<text class="end" x="${xOf(0) - 12}" y="${y + 16}">${label}</text>`,
    `<rect class="${ratio >= 1 ? "win" : "loss"}" x="${left}" y="${y + 5}" width="${width}" height="14"/>`,
    target ? `<line class="target" x1="${xOf(target)}" x2="${xOf(target)}" y1="${y + 2}" y2="${y + 22}"/>` : "",
    `<text x="${Math.max(x, EVEN_X, xOf(target ?? 1)) + 6}" y="${y + 16}">${ratio.toFixed(2)}</text>`,
  ].join("");
}

export function chartOf(comparisons: readonly Comparison[]): string {
  const bars = comparisons.flatMap(({ workload: { name, goal }, standings }) =>
    standings.slice(1).map((peer) => (y: number) => {
      const label = `${name} <tspan class="faint">against ${peer.name}</tspan>`;
      return barOf(label, ratioTo(peer), goal?.peer === peer.name ? goal.target : undefined, y);
    })
  );
  const end = TOP + bars.length * ROW;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${end + BOTTOM}" role="img">`,
    `<title>bext's requests a second, as ratios to its peers'</title><style>${STYLE}</style>`,
    `<rect width="100%" height="100%" fill="#fff"/>`,
    `<text x="16" y="26" font-weight="600">bext's requests a second, as a ratio to a peer's</text>`,
    `<text class="faint" x="16" y="45">Left of 1, bext is slower. A black mark is the target.</text>`,
    ...TICKS.map((tick) =>
      `<line x1="${xOf(tick)}" x2="${xOf(tick)}" y1="${TOP}" y2="${end}"/>` +
      `<text class="mid faint" x="${xOf(tick)}" y="${end + 18}">${tick}</text>`
    ),
    ...bars.map((bar, index) => bar(TOP + index * ROW)),
    "</svg>\n",
  ].join("\n");
}
