/** Translates PCRE, which nginx uses, for V8. What cannot keep its meaning is refused. Subjects are byte strings. */
import { messageOf } from "../common/errors.ts";
import { byteRange, type ByteSet, complement, posixClass, setSource } from "./byte_set.ts";
import { propertyClass, shorthandClass, withBothCases } from "./byte_set.ts";
import { GuardedPattern } from "./pcre_guard.ts";
import { LAST_LINE_END as END } from "./pcre_tree.ts";
import { InvalidValue } from "./tree.ts";

/** The whole match, then the groups. */
export type Captures = readonly (string | undefined)[];

export interface Pattern {
  source: string;
  groupCount: number;
  /** Group numbers by name. */
  names: ReadonlyMap<string, number>;
  /** Throws MatchLimitError if it cannot decide. */
  exec(subject: string): Captures | null;
}

type Flags = { i: boolean; m: boolean; s: boolean; x: boolean; U: boolean };

const MAX_DEPTH = 100;
const REPEAT = /[*+?]|\{\d+(?:,\d*)?\}/y;
const ASSERTIONS: Record<string, string> = { A: "^", z: "$", Z: END, b: "\\b", B: "\\B" };
const CONTROL_BYTES: Record<string, number> = { a: 7, e: 27, f: 12, n: 10, r: 13, t: 9, b: 8 };

class Translator {
  groupCount = 0;
  helperCount = 0;
  readonly names = new Map<string, number>();
  /** Groups that have matched for certain at this point. V8 lets a reference to any other match the empty string. */
  #certain = new Set<number>();
  #at = 0;
  #lookbehinds = 0;

  constructor(readonly source: string) {}

  translate(caseless: boolean): string {
    const translated = this.#alternatives({ i: caseless, m: false, s: false, x: false, U: false }, 0);
    if (this.#at < this.source.length) this.refuse('a ")" has no "("');
    return translated;
  }

  refuse(reason: string): never {
    throw new InvalidValue(`cannot use the regular expression "${this.source}": ${reason}`);
  }

  /** `token` must be sticky. */
  #take(token: RegExp): RegExpExecArray | null {
    token.lastIndex = this.#at;
    const match = token.exec(this.source);
    if (match) this.#at = token.lastIndex;
    return match;
  }

  #skipIgnored(flags: Flags): void {
    while (this.#take(/\(\?#[^)]*\)|(?:\\Q)?\\E/y) || (flags.x && this.#take(/[ \t-\r\x85]+|#[^\n]*/y)));
  }

  /** Inline options change `flags` for the rest of the group, later alternatives included. */
  #alternatives(flags: Flags, depth: number): string {
    if (depth > MAX_DEPTH) this.refuse(`groups are nested more than ${MAX_DEPTH} deep`);
    const certainBefore = new Set(this.#certain);
    const branches = [""];
    for (this.#skipIgnored(flags); (this.source[this.#at] ?? ")") !== ")"; this.#skipIgnored(flags)) {
      if (this.#take(/\|/y)) {
        branches.push("");
        this.#certain = new Set(certainBefore);
      } else branches[branches.length - 1] += this.#term(flags, depth);
    }
    if (branches.length > 1) this.#certain = certainBefore;
    return branches.join("|");
  }

  #term(flags: Flags, depth: number): string {
    const options = this.#take(/\(\?([a-zA-Z]*(?:-[a-zA-Z]*)?)\)/y);
    if (options) {
      Object.assign(flags, this.#withOptions(flags, options[1]));
      return "";
    }
    const groupsBefore = this.groupCount;
    const atoms = this.#atoms(flags, depth);
    this.#skipIgnored(flags);
    const [repeat] = this.#take(REPEAT) ?? [];
    if (!repeat) return atoms.join("");
    this.#skipIgnored(flags);
    const [manner] = this.#take(/[+?]/y) ?? [];

    // V8 reads a lookbehind from its end, so the first turn would be the one that captures.
    if (this.#lookbehinds > 0 && this.groupCount > groupsBefore) {
      this.refuse("a repeated group that captures inside a lookbehind is not supported");
    }
    if (/^(?:[*?]|\{0+\b)/.test(repeat)) this.#forgetGroupsAfter(groupsBefore);
    const repeated = `(?:${atoms.pop() ?? ""})${repeat}`;
    if (manner === "+") return atoms.join("") + this.#atomic(repeated);
    return atoms.join("") + repeated + ((manner === "?") !== flags.U ? "?" : "");
  }

  /** Usually one. A repeat applies to the last. */
  #atoms(flags: Flags, depth: number): string[] {
    const quoted = this.#take(/\\Q([^]*?)(?:\\E|$)/y);
    if (quoted) return [...quoted[1]].map((char) => this.#source(byteRange(char.charCodeAt(0)), flags));
    const edge = this.#take(/\[\[:([<>]):\]\]/y);
    if (edge) return ["\\b", `(?${edge[1] === "<" ? "" : "<"}=${setSource(shorthandClass("w") ?? 0n)})`];
    const repeat = this.#take(REPEAT);
    if (repeat) this.refuse(`"${repeat[0]}" has nothing to repeat`);
    return [this.#atom(flags, depth)];
  }

  #forgetGroupsAfter(count: number): void {
    for (let group = count + 1; group <= this.groupCount; group++) this.#certain.delete(group);
  }

  #withOptions(flags: Flags, options: string): Flags {
    const changed = { ...flags };
    let turnOn = true;
    if (/^[^-]*xx/.test(options)) this.refuse('"(?xx" is not supported');
    for (const option of options) {
      if (option === "-") turnOn = false;
      else if (option in changed) changed[option as keyof Flags] = turnOn;
      else this.refuse(`"(?${option}" is not supported`);
    }
    return changed;
  }

  /** A lookahead never gives back what it matched, and the reference then consumes it. */
  #atomic(inner: string): string {
    if (this.#lookbehinds > 0) this.refuse("an atomic group inside a lookbehind is not supported");
    const name = `h${++this.helperCount}`;
    return `(?=(?<${name}>${inner}))\\k<${name}>`;
  }

  #source(set: ByteSet, flags: Flags): string {
    return setSource(flags.i ? withBothCases(set) : set);
  }

  #atom(flags: Flags, depth: number): string {
    const char = this.source[this.#at++];
    if (char === "(") return this.#group(flags, depth);
    if (char === "[") return this.#class(flags);
    if (char === "\\") return this.#escape(flags);
    if (char === ".") return flags.s ? "[^]" : "[^\\n]";
    if (char === "^") return flags.m ? "(?:^|(?<=\\n)(?!$))" : "^";
    if (char === "$") return flags.m ? "(?![^\\n])" : END;
    return this.#source(byteRange(char.charCodeAt(0)), flags);
  }

  #group(flags: Flags, depth: number): string {
    const body = (inner: Flags = { ...flags }): string => {
      const translated = this.#alternatives(inner, depth + 1);
      return this.#take(/\)/y) ? translated : this.refuse('a "(" is never closed');
    };
    const look = this.#take(/\?(<?)([=!])/y);
    if (look) {
      const groupsBefore = this.groupCount;
      this.#lookbehinds += look[1].length;
      const inner = body();
      this.#lookbehinds -= look[1].length;
      if (look[2] === "!") this.#forgetGroupsAfter(groupsBefore);
      return `(${look[0]}${inner})`;
    }
    if (this.#take(/\?>/y)) return this.#atomic(body());
    const options = this.#take(/\?([a-zA-Z]*(?:-[a-zA-Z]*)?):/y);
    if (options) return `(?:${body(this.#withOptions(flags, options[1]))})`;
    const reference = this.#take(/\?P=(\w+)\)/y);
    if (reference) return this.#backreference(reference[1], flags);

    const named = this.#take(/\?(?:P?<([A-Za-z_]\w*)>|'([A-Za-z_]\w*)')/y);
    if (!named && this.#take(/[?*]/y)) this.refuse("recursion, conditions, verbs and branch resets are not supported");
    const number = ++this.groupCount;
    const name = named?.[1] ?? named?.[2];
    if (name && this.names.has(name)) this.refuse(`two groups are named "${name}"`);
    if (name) this.names.set(name, number);
    const inner = body();
    this.#certain.add(number);
    return `(?<g${number}>${inner})`;
  }

  #backreference(group: string, flags: Flags): string {
    const number = this.names.get(group) ?? Number(group);
    if (!this.#certain.has(number) || this.#lookbehinds > 0) {
      this.refuse("a backreference is supported only to a group that has always matched by then");
    }
    return flags.i ? `(?i:\\k<g${number}>)` : `\\k<g${number}>`;
  }

  #escape(flags: Flags): string {
    const assertion = this.#take(/[AzZbB]/y);
    if (assertion) return ASSERTIONS[assertion[0]];
    if (this.#take(/N/y)) return "[^\\n]";
    const reference = this.#take(/g?([1-9]\d*)|[gk]\{(\w+)\}|k[<'](\w+)[>']/y);
    if (reference) return this.#backreference(reference[1] ?? reference[2] ?? reference[3], flags);
    const escaped = this.#escapedBytes();
    return typeof escaped === "number" ? this.#source(byteRange(escaped), flags) : setSource(escaped);
  }

  /** What follows a backslash: one byte, or a class such as `\d`. */
  #escapedBytes(): number | ByteSet {
    const property = this.#take(/([pP])(?:([A-Z])|\{(\^?)([\w&]+)\})/y);
    if (property) {
      const set = propertyClass(property[2] ?? property[4]) ?? this.refuse(`"\\${property[0]}" is not supported`);
      return (property[1] === "P") === (property[3] === "^") ? set : complement(set);
    }
    const code = this.#take(/x\{([\da-fA-F]+)\}|x([\da-fA-F]{0,2})|([0-7]{1,3})/y);
    if (code) {
      const byte = code[3] ? parseInt(code[3], 8) : parseInt(code[1] ?? `0${code[2]}`, 16);
      return byte < 256 ? byte : this.refuse(`"\\${code[0]}" is more than a byte`);
    }
    const control = this.#take(/c([ -~])/y);
    if (control) return control[1].toUpperCase().charCodeAt(0) ^ 0x40;
    const char = this.source[this.#at++] ?? this.refuse('it ends with "\\"');
    if (!/[A-Za-z]/.test(char)) return char.charCodeAt(0);
    return CONTROL_BYTES[char] ?? shorthandClass(char) ?? this.refuse(`"\\${char}" is not supported`);
  }

  #class(flags: Flags): string {
    const isNegated = this.#take(/\^/y);
    const range = (first: number, last: number): ByteSet =>
      flags.i ? withBothCases(byteRange(first, last)) : byteRange(first, last);
    let set = 0n;
    do {
      const first = this.#classMember(flags);
      if (this.#take(/-(?!\])/y)) {
        const last = this.#classMember(flags);
        if (typeof first !== "number" || typeof last !== "number" || last < first) this.refuse("a range is invalid");
        set |= range(first, last);
      } else set |= typeof first === "number" ? range(first, first) : first;
    } while (!this.#take(/\]/y));
    return setSource(isNegated ? complement(set) : set);
  }

  #classMember(flags: Flags): number | ByteSet {
    const posix = this.#take(/\[:(\^?)(\w+):\]/y);
    if (posix) {
      const set = posixClass(posix[2]) ?? this.refuse(`"${posix[0]}" is not a class`);
      const cased = flags.i ? withBothCases(set) : set;
      return posix[1] ? complement(cased) : cased;
    }
    const char = this.source[this.#at++] ?? this.refuse('a "[" is never closed');
    return char === "\\" ? this.#escapedBytes() : char.charCodeAt(0);
  }
}

export function compilePcre(source: string, caseless = false): GuardedPattern {
  const translator: Translator = new Translator(source);
  const translated = translator.translate(caseless);
  const { groupCount, helperCount, names } = translator;
  // Helper groups shift the numbers, so only then are the slower named groups kept.
  const numbered = translated.replace(/\(\?<g\d+>/g, "(").replace(/\\k<g(\d+)>/g, "(?:\\$1)");
  let regExp: RegExp;
  try {
    regExp = new RegExp(helperCount > 0 ? translated : numbered);
  } catch (error) {
    translator.refuse(messageOf(error).replace(/^[^]*: /, "").toLowerCase());
  }
  const execRenumbered = (subject: string): Captures | null => {
    const match = regExp.exec(subject);
    return match && Array.from({ length: groupCount + 1 }, (_, n) => n === 0 ? match[0] : match.groups?.[`g${n}`]);
  };
  return new GuardedPattern(source, groupCount, names, translated, helperCount > 0 ? { exec: execRenumbered } : regExp);
}
