/** Comparisons as a Markdown table, which reads well in a terminal too. */
import type { Comparison, Standing } from "./compare.ts";
import { median } from "./measure.ts";

export const TABLE_HEAD: string = [
  "| Work | Against | Median ratio | Range | Target | Requests/s | p99, ms | CPU, µs a request | Memory, MB |",
  "| --- | --- | --- | --- | --- | --- | --- | --- | --- |",
].join("\n");

/** Rounded, so that a verdict agrees with the figure beside it. */
export function ratioTo({ ratios }: Standing): number {
  return Number(median(ratios).toFixed(2));
}

function rowOf({ workload: { name, goal }, standings: [ours] }: Comparison, peer: Standing): string {
  const both = (show: (standing: Standing) => string | number): string => `${show(ours)} / ${show(peer)}`;
  const target = goal?.peer === peer.name ? goal.target : undefined;
  const cells = [
    name,
    peer.name,
    ratioTo(peer).toFixed(2),
    `${Math.min(...peer.ratios).toFixed(2)}-${Math.max(...peer.ratios).toFixed(2)}`,
    target === undefined ? "" : `${target}, ${ratioTo(peer) >= target ? "met" : "**missed**"}`,
    both(({ rate }) => Number(rate.toPrecision(3)).toLocaleString("en")),
    both(({ p99Ms }) => p99Ms.toFixed(1)),
    both(({ cpuMicroseconds }) => Math.round(cpuMicroseconds)),
    both(({ megabytes }) => megabytes),
  ];
  return `| ${cells.join(" | ")} |`;
}

export function rowsOf(comparison: Comparison): string {
  return comparison.standings.slice(1).map((peer) => rowOf(comparison, peer)).join("\n");
}

export function isBelowFloor({ workload: { goal }, standings }: Comparison): boolean {
  return standings.some((peer) => peer.name === goal?.peer && ratioTo(peer) < (goal.floor ?? 0));
}
