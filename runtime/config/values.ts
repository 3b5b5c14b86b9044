/** Readers for the kinds of value that directives take. Each throws InvalidValue, saying what it expected. */
import { InvalidValue } from "./tree.ts";

export function invalid(value: string, expected: string): never {
  throw new InvalidValue(`invalid value "${value}"; expected ${expected}`);
}

export function text(value: string): string {
  return value;
}

export function oneOf<const T extends string>(...choices: T[]): (value: string) => T {
  return (value) =>
    choices.find((choice) => choice === value.toLowerCase()) ??
      invalid(value, choices.map((choice) => `"${choice}"`).join(" or "));
}

const onOrOff = oneOf("on", "off");

export function flag(value: string): boolean {
  return onOrOff(value) === "on";
}

export function count(value: string): number {
  return /^\d{1,15}$/.test(value) ? Number(value) : invalid(value, "a whole number");
}

export function within(min: number, max: number): (value: string) => number {
  return (value) => {
    const number = /^\d+$/.test(value) ? Number(value) : NaN;
    return number >= min && number <= max ? number : invalid(value, `a number from ${min} to ${max}`);
  };
}

/** In bytes. */
export function size(value: string): number {
  const match = /^(\d{1,18})([kmg]?)$/i.exec(value) ?? invalid(value, "a size such as 512, 16k, 8m or 1g");
  return Number(match[1]) * 1024 ** ["", "k", "m", "g"].indexOf(match[2].toLowerCase());
}

const DAY = 86_400_000;
const UNITS = { y: 365 * DAY, M: 30 * DAY, w: 7 * DAY, d: DAY, h: 3_600_000, m: 60_000, s: 1000, ms: 1, "": 1000 };
const UNIT_MS = Object.values(UNITS);
const DURATION = new RegExp(`^(?=\\d)${Object.keys(UNITS).map((unit) => `(?:(\\d{1,15})${unit} *)?`).join("")}$`);

/** In milliseconds. Units go from large to small, and a bare number is seconds. */
export function duration(value: string): number {
  const match = DURATION.exec(value) ?? invalid(value, "a time such as 500ms, 30s, 5m or 1h30m");
  return UNIT_MS.reduce((total, ms, i) => total + ms * Number(match[i + 1] ?? 0), 0);
}

/** The time between two runs of something, or that one run may take. */
export function period(value: string): number {
  const ms = duration(value);
  return ms >= 10 && ms <= DAY ? ms : invalid(value, "a time from 10ms to 1d");
}

/** Splits `weight=5`. A word without "=" has the empty value. */
export function splitOption(word: string): [name: string, value: string] {
  const at = word.indexOf("=");
  return at < 0 ? [word, ""] : [word.slice(0, at), word.slice(at + 1)];
}

/** Splits `host`, `host:port` or `[v6]:port`. */
export function hostAndPort(value: string): { host: string; port?: number } {
  const match = /^(?:\[([\da-f:.]+)\]|([^:/[\]]+))(?::([^:]*))?$/i.exec(value) ??
    invalid(value, "an address such as 127.0.0.1:9000 or [::1]:9000");
  return { host: match[1] ?? match[2], port: match[3] === undefined ? undefined : within(1, 65535)(match[3]) };
}
