/** Writes Prometheus's text format. */
import { sleep } from "../common/async.ts";
import { joinBytes } from "../common/bytes.ts";
import { LATENCY_BOUNDS_MS } from "./latency.ts";
import type { Latency } from "./snapshot.ts";

export const EXPOSITION_TYPE = "text/plain; version=0.0.4; charset=utf-8";

/** A few milliseconds of work. */
const LINES_AT_ONCE = 2000;
const BOUNDS = [...LATENCY_BOUNDS_MS.map((ms) => String(ms / 1000)), "+Inf"];

export type Labels = Readonly<Record<string, string>>;

function quoted(value: string): string {
  return `"${value.replace(/["\\\n]/g, (character) => character === "\n" ? "\\n" : `\\${character}`)}"`;
}

function listOf(labels: Labels): string {
  return Object.entries(labels).map(([name, value]) => `${name}=${quoted(value)}`).join(",");
}

/** The samples of a metric belong to the `describe` before them. */
export class Exposition {
  readonly #pieces: Uint8Array[] = [];
  readonly #lines: string[] = [];
  #name = "";

  describe(name: string, type: "counter" | "gauge" | "histogram", help: string): this {
    this.#name = name;
    this.#lines.push(`# HELP ${name} ${help}`, `# TYPE ${name} ${type}`);
    return this;
  }

  sample(value: number | boolean, labels?: Labels): this {
    this.#lines.push(`${this.#name}${labels ? `{${listOf(labels)}}` : ""} ${Number(value)}`);
    return this;
  }

  /** A sample for each count that is not zero, with its key as one more label. */
  breakdown(counts: Readonly<Record<string, number>>, labels: Labels, keyLabel: string): void {
    for (const key in counts) if (counts[key] > 0) this.sample(counts[key], { ...labels, [keyLabel]: key });
  }

  histogram({ counts, sumMs }: Latency, labels: Labels): void {
    const [name, list] = [this.#name, listOf(labels)];
    let total = 0;
    counts.forEach((count, at) => this.#lines.push(`${name}_bucket{${list},le="${BOUNDS[at]}"} ${total += count}`));
    this.#lines.push(`${name}_sum{${list}} ${sumMs / 1000}`, `${name}_count{${list}} ${total}`);
  }

  /** A thousand sites make megabytes, so it lets the worker's requests go on in between. */
  async each<T>(items: readonly T[], write: (item: T) => unknown): Promise<void> {
    for (const item of items) {
      write(item);
      if (this.#lines.length < LINES_AT_ONCE) continue;
      this.#encodeLines();
      await sleep(0);
    }
  }

  toBytes(): Uint8Array {
    this.#encodeLines();
    return joinBytes(this.#pieces);
  }

  #encodeLines(): void {
    this.#pieces.push(new TextEncoder().encode([...this.#lines.splice(0), ""].join("\n")));
  }
}
