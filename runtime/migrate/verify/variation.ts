/** Learns from nginx's answers which words of a text vary by themselves, and finds what differs outside them. */
import { diffArrays } from "diff";

/** A nonce, an id, a time or a number is one word. */
const WORD = /[\w+/\\%.:~\x80-\xff-]+|\s+|[^]/g;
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

interface Size {
  words: number;
  bytes: number;
}

/** A part of the base text that varies, and its size in each of nginx's answers. */
interface Region extends Pick<Edit, "start" | "end"> {
  sizes: Size[];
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

function isWithin(edit: Edit, { start, end }: Pick<Edit, "start" | "end">): boolean {
  return edit.start >= start && edit.end <= end;
}

function sizeAfter(edits: readonly Edit[], base: readonly string[], region: Pick<Edit, "start" | "end">): Size {
  const bytesIn = ({ start, end }: typeof region): number => base.slice(start, end).join("").length;
  const size = { words: region.end - region.start, bytes: bytesIn(region) };
  for (const edit of edits.filter((edit) => isWithin(edit, region))) {
    size.words += edit.words.length - (edit.end - edit.start);
    size.bytes += edit.words.join("").length - bytesIn(edit);
  }
  return size;
}

function regionsOf(base: readonly string[], samples: readonly Edit[][]): Region[] {
  const regions: Region[] = [];
  let gap = 0;
  for (const { start, end, words } of samples.flat().sort((a, b) => a.start - b.start)) {
    const last = regions.at(-1);
    const ownGap = words.length === end - start ? 0 : SMALL_GAP;
    if (last && start <= last.end + Math.max(gap, ownGap)) last.end = Math.max(last.end, end);
    else regions.push({ start, end, sizes: [] });
    gap = ownGap;
  }
  return regions.map((region) => ({
    ...region,
    sizes: [[], ...samples].map((edits) => sizeAfter(edits, base, region)),
  }));
}

/** A nonce may be any word, but not a missing one, nor a word with a paragraph after it. */
function isUsual({ words, bytes }: Size, sizes: readonly Size[]): boolean {
  const lengths = sizes.map((size) => size.bytes);
  const hasUsualWords = sizes.some((size) => size.words !== sizes[0].words) || words === sizes[0].words;
  return hasUsualWords && bytes >= Math.min(...lengths) / 2 - 1 && bytes <= Math.max(...lengths) * 2 + 4;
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
  const usual = regionsOf(base, variants).filter((region) => isUsual(sizeAfter(edits, base, region), region.sizes));
  const index = edits.findIndex((edit) => !usual.some((region) => isWithin(edit, region)));
  if (index < 0) return undefined;
  const before = { start: 0, end: edits[index].start };
  return {
    nginx: excerpt(first, sizeAfter([], base, before).bytes),
    bext: excerpt(text, sizeAfter(edits.slice(0, index), base, before).bytes),
  };
}
