/** Asks bext's pipeline where each probe would end, which contacts nothing. */
import type { Explanation } from "../../explain/explanation.ts";
import type { Question } from "../../explain/question.ts";
import { type Probe, questionOf } from "./probe.ts";

/** On Linux it is loopback too, but not the address that rules usually let in. */
const STRANGER = "127.0.0.2";

export interface Traced {
  probe: Probe;
  trace: Explanation;
}

/** A probe that an `allow` lets in is followed by its like from another address, to compare the refusal. */
export async function traceAll(
  probes: readonly Probe[],
  explain: (question: Question) => Promise<Explanation>,
): Promise<Traced[]> {
  const traced: Traced[] = [];
  for (const probe of probes) {
    const trace = await explain(questionOf(probe));
    traced.push({ probe, trace });
    const isLetIn = trace.steps.some(({ directive }) => /^allow (?!all$)/.test(directive));
    if (!isLetIn || Deno.build.os !== "linux" || probe.address.hostname.includes(":")) continue;
    const stranger = { ...probe, from: STRANGER };
    traced.push({ probe: stranger, trace: await explain(questionOf(stranger)) });
  }
  return traced;
}
