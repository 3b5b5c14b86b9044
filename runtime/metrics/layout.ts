/** Gives names their places in a row of counters. */
import type { Counters } from "../common/shared_counts.ts";
import type { StatusClass } from "./snapshot.ts";

export const STATUS_CLASSES: readonly StatusClass[] = ["1xx", "2xx", "3xx", "4xx", "5xx"];

/** An index into STATUS_CLASSES. What is no HTTP status counts as a server's error. */
export function classOf(status: number): number {
  return status >= 100 && status < 600 ? Math.floor(status / 100) - 1 : 4;
}

/** A counter for each of a fixed list of names. */
export class Section<Name extends string> {
  readonly #indexes: Map<string, number>;

  constructor(readonly first: number, readonly names: readonly Name[]) {
    this.#indexes = new Map(
      names.flatMap((name, index) => [[name, first + index], [name.toUpperCase(), first + index]]),
    );
  }

  /** The name may be in capitals. One that is not listed is not counted. */
  count(counters: Counters, name: string): void {
    const index = this.#indexes.get(name);
    if (index !== undefined) counters.add(index, 1);
  }

  read(counters: Counters): Record<Name, number> {
    const counts = {} as Record<Name, number>;
    this.names.forEach((name, index) => counts[name] = counters.get(this.first + index));
    return counts;
  }
}

export class Layout {
  size = 0;

  /** Returns the index of the first. */
  reserve(count = 1): number {
    return (this.size += count) - count;
  }

  section<Name extends string>(names: readonly Name[]): Section<Name> {
    return new Section(this.reserve(names.length), names);
  }
}
