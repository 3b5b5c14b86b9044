const POSIX_CLASSES: Record<string, RegExp> = {
  alnum: /[A-Za-z0-9]/,
  alpha: /[A-Za-z]/,
  ascii: /[\x00-\x7f]/,
  blank: /[ \t]/,
  cntrl: /[\x00-\x1f\x7f]/,
  digit: /\d/,
  graph: /[!-~]/,
  lower: /[a-z]/,
  print: /[ -~]/,
  punct: /[!-/:-@[-`{-~]/,
  space: /[ \t-\r]/,
  upper: /[A-Z]/,
  word: /\w/,
  xdigit: /[\dA-Fa-f]/,
};
const SHORTHANDS: Record<string, RegExp> = { d: /\d/, w: /\w/, s: /[ \t-\r]/, h: /[ \t\xa0]/, v: /[\n-\r\x85]/ };

/** A set of bytes as 256 bits. Classes are spelt out because V8's `\s` and case folding reach beyond ASCII. */
export type ByteSet = bigint;

const ALL: ByteSet = (1n << 256n) - 1n;

export function byteRange(first: number, last: number = first): ByteSet {
  return ((1n << BigInt(last - first + 1)) - 1n) << BigInt(first);
}

export function complement(set: ByteSet): ByteSet {
  return ALL ^ set;
}

function matching(test: RegExp): ByteSet {
  let set = 0n;
  for (let byte = 0; byte < 256; byte++) if (test.test(String.fromCharCode(byte))) set |= byteRange(byte);
  return set;
}

export function posixClass(name: string): ByteSet | undefined {
  return Object.hasOwn(POSIX_CLASSES, name) ? matching(POSIX_CLASSES[name]) : undefined;
}

/** The set of `\d`, `\W` and the like, by letter. */
export function shorthandClass(letter: string): ByteSet | undefined {
  const test = SHORTHANDS[letter.toLowerCase()];
  if (test) return letter >= "a" ? matching(test) : complement(matching(test));
}

/** The bytes of a Unicode category such as `Lu`, or of a script. PCRE reads each byte as Latin-1 for this. */
export function propertyClass(name: string): ByteSet | undefined {
  const property = name === "L&" ? "LC" : name.length > 2 && name !== "Any" ? `Script=${name}` : name;
  try {
    return matching(new RegExp(`\\p{${property}}`, "u"));
  } catch {
    return undefined;
  }
}

export function withBothCases(set: ByteSet): ByteSet {
  return set | (set & byteRange(65, 90)) << 32n | (set & byteRange(97, 122)) >> 32n;
}

/** The set in JavaScript's syntax. */
export function setSource(set: ByteSet): string {
  const bits = [...set.toString(2)].reverse().join("");
  const escape = (byte: number): string => `\\x${byte.toString(16).padStart(2, "0")}`;
  const runs = Array.from(
    bits.matchAll(/1+/g),
    ({ index, 0: run }) => run.length === 1 ? escape(index) : `${escape(index)}-${escape(index + run.length - 1)}`,
  );
  return runs.length === 1 && !runs[0].includes("-") ? runs[0] : `[${runs.join("")}]`;
}
