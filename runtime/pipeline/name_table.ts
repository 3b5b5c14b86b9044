import type { Captures, Pattern } from "../config/pcre.ts";
import { InvalidValue } from "../config/tree.ts";

export interface NameMatch<T> {
  value: T;
  pattern?: Pattern;
  captures?: Captures;
}

/** Looks up host names: exactly, then by the longest `*.suffix`, the longest `prefix.*`, and the first pattern. */
export class NameTable<T> {
  readonly #exact = new Map<string, NameMatch<T>>();
  readonly #suffixes = new Map<string, NameMatch<T>>();
  readonly #prefixes = new Map<string, NameMatch<T>>();
  readonly #patterns: [Pattern, T][] = [];

  /** Takes a lower-case name as it stands. False if it is there already. */
  addExact(name: string, value: T): boolean {
    return addOnce(this.#exact, name, value);
  }

  /** The same, but `*.a.b`, `a.b.*` and `.a.b` (the name and all below it) are wildcards. */
  addWildcard(name: string, value: T): boolean {
    if (!/^(?:\*\.[^*]+|[^*]+\.\*|[^*]*)$/.test(name) || name.includes("..")) {
      throw new InvalidValue(`invalid name "${name}"; a "*" can stand only for the first or last labels`);
    }
    if (name.startsWith("*.")) return addOnce(this.#suffixes, name.slice(1), value);
    if (name.endsWith(".*")) return addOnce(this.#prefixes, name.slice(0, -1), value);
    if (!name.startsWith(".")) return this.addExact(name, value);
    return this.addExact(name.slice(1), value) && addOnce(this.#suffixes, name, value);
  }

  addPattern(pattern: Pattern, value: T): void {
    this.#patterns.push([pattern, value]);
  }

  /** `name` is in lower case. Patterns are tested against `subject`. */
  find(name: string, subject: string = name): NameMatch<T> | undefined {
    const match = this.#exact.get(name) ?? this.#bySuffix(name) ?? this.#byPrefix(name);
    if (match || subject === "") return match;
    for (const [pattern, value] of this.#patterns) {
      const captures = pattern.exec(subject);
      if (captures) return { value, pattern, captures };
    }
  }

  #bySuffix(name: string): NameMatch<T> | undefined {
    if (this.#suffixes.size === 0) return;
    for (let dot = name.indexOf("."); dot >= 0; dot = name.indexOf(".", dot + 1)) {
      const match = this.#suffixes.get(name.slice(dot));
      if (match) return match;
    }
  }

  #byPrefix(name: string): NameMatch<T> | undefined {
    if (this.#prefixes.size === 0) return;
    for (let dot = name.lastIndexOf("."); dot > 0; dot = name.lastIndexOf(".", dot - 1)) {
      const match = this.#prefixes.get(name.slice(0, dot + 1));
      if (match) return match;
    }
  }
}

function addOnce<T>(names: Map<string, NameMatch<T>>, name: string, value: T): boolean {
  if (names.has(name)) return false;
  names.set(name, { value });
  return true;
}
