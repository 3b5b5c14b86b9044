/** Makes up strings that a PCRE pattern matches. It guesses, and keeps only the guesses that do match. */
import { compilePcre } from "../../config/pcre.ts";

const MAX_SAMPLES = 4;
const MAX_GUESSES = 12;
const MAX_REPEATS = 64;
/** Tried in this order for a class, so that samples look like paths. */
const LIKELY_BYTES = "a1Ab-_/.xz0" + String.fromCharCode(...Array.from({ length: 95 }, (_, index) => 32 + index));

const GROUP_START = /^\((?:\?(?:P?<\w+>|'\w+'|<?[=!]|[>|]|[a-zA-Z-]*:?))?/;
const ATOM = /^(?:\[\^?\]?(?:\[:\^?\w+:\]|\\.|[^\]])*\]|\\x[\da-fA-F]{2}|\\[pP]\{.*?\}|\\.|.)/s;
const QUANTIFIER = /^(?:([*+?])|\{(\d+)(?:,\d*)?\})[?+]?/;

/** Every string of each list appears, without trying every combination. */
function joined(heads: string[], tails: string[]): string[] {
  const length = Math.max(heads.length, tails.length);
  const paired = Array.from({ length }, (_, index) => heads[index % heads.length] + tails[index % tails.length]);
  return [...new Set([...paired, ...heads.map((head) => head + tails[0])])].slice(0, MAX_GUESSES);
}

function guessesForAtom(atom: string): string[] {
  if (/^([$^]|\\[AzZbBK\d])$/.test(atom)) return [""];
  if (atom.length === 1 && atom !== ".") return [atom];
  const pattern = compilePcre(atom);
  return [[...LIKELY_BYTES].find((byte) => pattern.exec(byte)) ?? ""];
}

class Guesser {
  constructor(private rest: string) {}

  #take(pattern: RegExp): RegExpExecArray | null {
    const match = pattern.exec(this.rest);
    this.rest = this.rest.slice(match?.[0].length ?? 0);
    return match;
  }

  alternatives(): string[] {
    const branches: string[][] = [];
    do branches.push(this.#sequence()); while (this.#take(/^\|/));
    return [...branches.map(([first]) => first), ...branches.flatMap((branch) => branch.slice(1))].slice(
      0,
      MAX_GUESSES,
    );
  }

  #sequence(): string[] {
    let guesses = [""];
    while (/^[^|)]/.test(this.rest)) {
      const piece = this.#piece();
      const [, sign, least = "1"] = this.#take(QUANTIFIER) ?? [];
      const repeated = piece.map((text) => text.repeat(Math.min(Number(least), MAX_REPEATS)).slice(0, 1000));
      guesses = joined(guesses, sign === "*" || sign === "?" ? [...repeated, ""] : repeated);
    }
    return guesses;
  }

  #piece(): string[] {
    const start = this.#take(GROUP_START)?.[0];
    if (!start) return guessesForAtom(this.#take(ATOM)?.[0] ?? "");
    const inner = this.alternatives();
    this.#take(/^\)/);
    return /[=!]$/.test(start) ? [""] : inner;
  }
}

/** `shapes` makes whole subjects of a guess, the likeliest first, since a pattern need not be anchored. */
export function samplesOf(source: string, caseless: boolean, shapes: (guess: string) => string[]): string[] {
  try {
    const pattern = compilePcre(source, caseless);
    const samples = new Guesser(source).alternatives()
      .flatMap((guess) => shapes(guess).find((subject) => pattern.exec(subject)) ?? []);
    return [...new Set(samples)].slice(0, MAX_SAMPLES);
  } catch {
    // A piece of it, such as a recursion, is no pattern by itself.
    return [];
  }
}

/** `prefix` is that of the location around the pattern. */
export function pathsMatching(source: string, caseless: boolean, prefix = "/"): string[] {
  const folder = prefix.replace(/\/?$/, "/");
  return samplesOf(source, caseless, (guess) => {
    const inside = guess[0] === "/" ? [folder + guess.slice(1), guess] : [`${folder}a${guess}`, folder + guess];
    const shapes = guess.startsWith(prefix) ? [guess, ...inside] : inside;
    return shapes.flatMap((path) => path.endsWith(".") ? [`${path}a`, path] : path);
  });
}
