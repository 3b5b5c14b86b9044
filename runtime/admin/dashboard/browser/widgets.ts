/** The pieces that views are made of. */
import { type Attributes, type Child, h, type Tag, withValue } from "./dom.ts";
import { icon } from "./icons.ts";

const TONES = ["bad", "warning", "good", "idle"] as const;
export type Tone = typeof TONES[number];

export interface Verdict {
  tone: Tone;
  text: string;
}

/** The gravest first. */
export function bySeverity<T>(items: readonly T[], verdictOf: (item: T) => Verdict): T[] {
  return items.toSorted((a, b) => TONES.indexOf(verdictOf(a).tone) - TONES.indexOf(verdictOf(b).tone));
}

export function badge({ tone, text }: Verdict): Tag {
  return h(`span.badge.${tone}`, {}, icon(tone), h("span", {}, text));
}

export function heading(title: string, note: Child, tools?: Child): Tag {
  return h("div.heading", {}, h("div", {}, h("h1", { tabindex: -1 }, title), h("p.muted", {}, note)), tools);
}

export function card(title: string, aside: Child, ...content: Child[]): Tag {
  return h("section.card", { key: title }, h("header", {}, h("h2", {}, title), aside), content);
}

export function empty(title: string, advice?: Child): Tag {
  return h("div.empty", {}, h("strong", {}, title), advice && h("p", {}, advice));
}

export function code(text: string): Tag {
  return h("code", {}, text);
}

export function muted(text: string): Tag {
  return h("span.muted", {}, text);
}

/** A value, with a lesser one below. */
export function twoLines(first: Child, second: Child): Tag {
  return h("div", {}, h("div", {}, first), second && h("div.detail", {}, second));
}

export function facts(pairs: [name: string, value: Child][]): Tag {
  return h("dl.facts", {}, pairs.map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value))));
}

export function field(label: string, control: Tag, hint?: Child): Tag {
  return h("label.field", {}, h("span", {}, label), control, hint && h("small", {}, hint));
}

/** For names and addresses, which a phone should not correct. */
export function textInput(attributes: Attributes): Tag {
  return h("input", { type: "text", autocomplete: "off", autocapitalize: "off", spellcheck: "false", ...attributes });
}

export function searchBox(label: string, value: string, onInput: (value: string) => void): Tag {
  return textInput({ type: "search", "aria-label": label, placeholder: label, value, oninput: withValue(onInput) });
}

/** Draw it also while there is no verdict: a screen reader speaks only changes to a region that it knows. */
export function outcome(verdict: Verdict | undefined): Tag {
  return h("p.outcome", { role: "status" }, verdict && badge(verdict));
}
