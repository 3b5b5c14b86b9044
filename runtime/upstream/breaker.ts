import type { Hold, Member, Reporter } from "./member.ts";

export const CIRCUITS = ["closed", "open", "half-open"] as const;
export type Circuit = typeof CIRCUITS[number];

export interface BreakerOptions {
  /** This many in a row, within `window`, open the circuit. */
  failures: number;
  window: number;
  /** How long it stays open. */
  open: number;
  /** How many requests may be on trial at once while it is half-open. */
  trials: number;
  /** This many good trials close it. */
  successes: number;
  isFailure(status: number): boolean;
}

export function circuitOf(member: Member): Circuit {
  return CIRCUITS[member.get("circuit")];
}

/** A circuit for each member of a group. Use it only while the group's state is locked. */
export class Breaker {
  constructor(readonly options: BreakerOptions, readonly report: Reporter) {}

  admits(member: Member, now: number): boolean {
    const circuit = circuitOf(member);
    if (circuit === "closed") return true;
    if (circuit === "open" && Math.abs(now - member.get("circuitSince")) < this.options.open) return false;
    return member.get("trials") < this.options.trials;
  }

  noteChosen(hold: Hold, now: number): void {
    const { member } = hold;
    if (circuitOf(member) === "open") this.#change(member, "half-open", now, "");
    hold.circuitChanges = member.get("circuitChanges");
    hold.isTrial = circuitOf(member) === "half-open";
    if (hold.isTrial) member.count("trials", 1);
  }

  noteOutcome(hold: Hold, hasFailed: boolean, now: number): void {
    const { member } = hold;
    const { failures, window, successes } = this.options;
    hold.endTrial();
    // A request from before the last change says nothing about the server as it is now.
    if (hold.circuitChanges !== member.get("circuitChanges")) return;
    if (circuitOf(member) === "half-open") {
      if (hasFailed) this.#change(member, "open", now, " again: a trial failed");
      else if (member.add("circuitStreak", 1) >= successes) this.#change(member, "closed", now, "");
      return;
    }
    if (!hasFailed || now - member.get("circuitSince") > window) member.set("circuitStreak", 0);
    if (!hasFailed) return;
    const streak = member.add("circuitStreak", 1);
    if (streak === 1) member.set("circuitSince", now);
    if (streak >= failures) this.#change(member, "open", now, ` after ${streak} failed in a row`);
  }

  #change(member: Member, circuit: Circuit, now: number, cause: string): void {
    member.set("circuit", CIRCUITS.indexOf(circuit));
    member.set("circuitSince", now);
    member.set("circuitStreak", 0);
    member.add("circuitChanges", 1);
    this.report(circuit === "open" ? "error" : "warn", `has its circuit ${circuit}${cause}`, member.options);
  }
}
