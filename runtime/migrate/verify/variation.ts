/** Learns from nginx's answers which words of a text vary by themselves, and finds what differs outside them. */
import { diffArrays } from "diff";

/** A nonce, an id, a time or a number is one word. */
const WORD = /[\w+/\\%.:~\x80-\xff-]+|\s+|[^]/g;
/** Divides a word, but not a number or a time. */
const PART_END = /(?<!\d)[/:._-]|[/:._-](?!\d)/;
/** Past this many changed words, two texts count as unrelated. */
const MAX_EDITS = 1500;
/** Changes with no more than this between them are one, where they move words about. */
const SMALL_GAP = 6;
const [BEFORE, AFTER] = [40, 80];

/** The words from `start` up to `end` of the base text become `words`. */
interface Edit {
  start: number;
  end: number;
  words: string[];
}

type Span = Pick<Edit, "start" | "end">;

/** A part of the base text that varies, and its words in each of nginx's answers. */
interface Region extends Span {
  seen: string[][];
}

export interface Excerpts {
  nginx: string;
  bext: string;
}

function wordsOf(text: string): string[] {
  return text.match(WORD) ?? [];
}

function editsBetween(base: string[], other: string[]): Edit[] | undefined {
  const changes = diffArrays(base, other, { maxEditLength: MAX_EDITS });
  const edits: Edit[] = [];
  let at = 0;
  for (const { added, removed, value } of changes ?? []) {
    if ((added || removed) && edits.at(-1)?.end !== at) edits.push({ start: at, end: at, words: [] });
    if (!added) at += value.length;
    if (added) edits[edits.length - 1].words = edits[edits.length - 1].words.concat(value);
    if (removed) edits[edits.length - 1].end = at;
  }
  return changes && edits;
}

function isWithin(edit: Edit, { start, end }: Span): boolean {
  return edit.start >= start && edit.end <= end;
}

function wordsAfter(edits: readonly Edit[], base: readonly string[], span: Span): string[] {
  const pieces: string[][] = [];
  let at = span.start;
  for (const edit of edits.filter((edit) => isWithin(edit, span))) {
    pieces.push(base.slice(at, edit.start), edit.words);
    at = edit.end;
  }
  return [...pieces, base.slice(at, span.end)].flat();
}

function regionsOf(base: readonly string[], samples: readonly Edit[][]): Region[] {
  const regions: Region[] = [];
  let gap = 0;
  for (const { start, end, words } of samples.flat().sort((a, b) => a.start - b.start)) {
    const last = regions.at(-1);
    const ownGap = words.length === end - start ? 0 : SMALL_GAP;
    if (last && start <= last.end + Math.max(gap, ownGap)) last.end = Math.max(last.end, end);
    else regions.push({ start, end, seen: [] });
    gap = ownGap;
  }
  return regions.map((region) => ({
    ...region,
    seen: [[], ...samples].map((edits) => wordsAfter(edits, base, region)),
  }));
}

/** Whether the text starts and ends with the parts that never vary, as in `/v2/<nonce>.css`. */
function keepsSteadyParts(text: string, seen: readonly string[]): boolean {
  const [own, ...others] = [text, ...seen].map((each) => each.split(PART_END));
  const keepsFrom = (indexOf: (count: number) => number): boolean => {
    for (let count = 0; count < others[0].length; count++) {
      const [part, steady] = [own, others[0]].map((parts) => parts.at(indexOf(count)));
      if (others.some((parts) => parts.at(indexOf(count)) !== steady)) break;
      if (part !== steady) return false;
    }
    return true;
  };
  return keepsFrom((count) => count) && keepsFrom((count) => -1 - count);
}

/** A nonce may be any word, but not a missing one, nor a word with a paragraph after it. */
function isUsual(words: readonly string[], seen: readonly string[][]): boolean {
  const [text, texts] = [words.join(""), seen.map((each) => each.join(""))];
  const lengths = texts.map(({ length }) => length);
  if (text.length < Math.floor(Math.min(...lengths) / 2) || text.length > Math.max(...lengths) * 2 + 4) return false;
  const isShuffled = seen.some(({ length }) => length !== seen[0].length);
  return isShuffled || (words.length === seen[0].length && (words.length > 1 || keepsSteadyParts(text, texts)));
}

function excerpt(text: string, at: number): string {
  const [start, end] = [Math.max(0, at - BEFORE), at + AFTER];
  return (start > 0 ? "..." : "") + text.slice(start, end) + (end < text.length ? "..." : "");
}

function atFirstDifference(nginx: string, bext: string): Excerpts {
  let at = 0;
  while (at < nginx.length && nginx[at] === bext[at]) at++;
  return { nginx: excerpt(nginx, at), bext: excerpt(bext, at) };
}

/** "unknown" if nginx's own texts have too little in common to judge by. */
export function differenceFrom(samples: readonly string[], text: string): Excerpts | "unknown" | undefined {
  if (samples.includes(text)) return undefined;
  const [first, ...others] = new Set(samples);
  if (others.length === 0) return atFirstDifference(first, text);
  const base = wordsOf(first);
  const variants: Edit[][] = [];
  for (const other of others) {
    const edits = editsBetween(base, wordsOf(other));
    if (!edits) return "unknown";
    variants.push(edits);
  }
  const edits = editsBetween(base, wordsOf(text));
  if (!edits) return atFirstDifference(first, text);
  const usual = regionsOf(base, variants).filter((region) => isUsual(wordsAfter(edits, base, region), region.seen));
  const index = edits.findIndex((edit) => !usual.some((region) => isWithin(edit, region)));
  if (index < 0) return undefined;
  const before = { start: 0, end: edits[index].start };
  return {
    nginx: excerpt(first, wordsAfter([], base, before).join("").length),
    bext: excerpt(text, wordsAfter(edits.slice(0, index), base, before).join("").length),
  };
}
