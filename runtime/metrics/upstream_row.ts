/** The counters of one group of upstream servers. */
import { Counters } from "../common/shared_counts.ts";
import type { UpstreamFault, UpstreamMeter } from "../pipeline/meter.ts";
import { countLatency, LATENCY_COUNTERS, readLatency, sum } from "./latency.ts";
import { classOf, Layout, STATUS_CLASSES } from "./layout.ts";
import type { UpstreamCounts } from "./snapshot.ts";

const layout = new Layout();
const OUTCOMES = layout.section([...STATUS_CLASSES, "error", "timeout", "invalid_header", "no_live_servers"]);
const LATENCY = layout.reserve(LATENCY_COUNTERS);
const POOL_WAITS = layout.reserve();
const POOL_WAIT_MICROSECONDS = layout.reserve();

export class UpstreamRow implements UpstreamMeter {
  static readonly BYTES: number = Counters.bytesFor(layout.size);
  readonly #counters: Counters;

  constructor(memory: SharedArrayBuffer) {
    this.#counters = new Counters(memory);
  }

  countAnswer(status: number, time: number): void {
    this.#counters.add(OUTCOMES.first + classOf(status), 1);
    countLatency(this.#counters, LATENCY, time);
  }

  countFault(fault: UpstreamFault): void {
    OUTCOMES.count(this.#counters, fault);
  }

  countPoolWait(time: number): void {
    this.#counters.add(POOL_WAITS, 1);
    this.#counters.add(POOL_WAIT_MICROSECONDS, Math.round(time * 1000));
  }

  read(): UpstreamCounts {
    const counters = this.#counters;
    const outcomes = OUTCOMES.read(counters);
    return {
      attempts: sum(Object.values(outcomes)),
      outcomes,
      latency: readLatency(counters, LATENCY),
      poolWaits: counters.get(POOL_WAITS),
      poolWaitMs: counters.get(POOL_WAIT_MICROSECONDS) / 1000,
    };
  }
}
