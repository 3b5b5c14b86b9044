/** Numbers and times as people read them. An unknown one is a dash. */
type Amount = number | null | undefined;

export const NONE = "–";
const LOCALE = "en";
const WHOLE = new Intl.NumberFormat(LOCALE, { maximumFractionDigits: 0 });
const SHORT = new Intl.NumberFormat(LOCALE, { notation: "compact", maximumSignificantDigits: 3 });
const TENTHS = new Intl.NumberFormat(LOCALE, { maximumFractionDigits: 1 });
const DATE = new Intl.DateTimeFormat(LOCALE, { dateStyle: "medium" });
const DATE_AND_TIME = new Intl.DateTimeFormat(LOCALE, { dateStyle: "medium", timeStyle: "short", hourCycle: "h23" });
const CLOCK = new Intl.DateTimeFormat(LOCALE, { timeStyle: "medium", hourCycle: "h23" });

function ofKnown(format: (amount: number) => string): (amount: Amount) => string {
  return (amount) => typeof amount === "number" ? format(amount) : NONE;
}

export const count = ofKnown(WHOLE.format);

export const rate = ofKnown((each) => SHORT.format(each < 1 ? Number(each.toFixed(2)) : each));

/** Durations are taken to the millisecond, so less than one cannot be told apart. */
export const milliseconds = ofKnown((ms) => {
  if (ms > 0 && ms < 1) return "<1 ms";
  return ms >= 999.5 ? `${TENTHS.format(ms / 1000)} s` : `${(ms < 10 ? TENTHS : WHOLE).format(ms)} ms`;
});

/** Some is never rounded to none, nor most to all. */
export const percent = ofKnown((share) => {
  if (share > 0 && share < 0.001) return "<0.1%";
  return share > 0.999 && share < 1 ? ">99.9%" : `${TENTHS.format(share * 100)}%`;
});

export const bytes = ofKnown((size) => {
  const units = ["B", "KiB", "MiB", "GiB", "TiB"];
  const power = Math.min(Math.floor(Math.log2(Math.max(size, 1)) / 10), units.length - 1);
  const scaled = size / 1024 ** power;
  return `${(scaled < 10 ? TENTHS : WHOLE).format(scaled)} ${units[power]}`;
});

export const duration = ofKnown((ms) => {
  const seconds = Math.max(0, Math.floor(ms / 1000));
  const [minutes, hours, days] = [60, 3600, 86_400].map((length) => Math.floor(seconds / length));
  if (days > 0) return `${days} d ${hours % 24} h`;
  if (hours > 0) return `${hours} h ${minutes % 60} min`;
  return minutes > 0 ? `${minutes} min` : `${seconds} s`;
});

export const clock = ofKnown(CLOCK.format);

export function date(iso: string): string {
  return DATE.format(new Date(iso));
}

export function dateAndTime(iso: string): string {
  return DATE_AND_TIME.format(new Date(iso));
}

export function plural(amount: number, noun: string): string {
  return `${count(amount)} ${noun}${amount === 1 ? "" : "s"}`;
}

/** The first three, and how many more. */
export function some(names: readonly string[]): string {
  return names.slice(0, 3).join(", ") + (names.length > 3 ? ` and ${count(names.length - 3)} more` : "");
}

export function sentence(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1) + (text.endsWith(".") ? "" : ".");
}

export function failureText(error: unknown): string {
  return sentence(error instanceof Error ? error.message : String(error));
}
