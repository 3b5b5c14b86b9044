const DAYS = "Sunday Monday Tuesday Wednesday Thursday Friday Saturday".split(" ");
const MONTHS = "January February March April May June July August September October November December".split(" ");
const DAY = 86_400_000;
const SHORTHANDS: Record<string, string> = {
  c: "%a %b %e %H:%M:%S %Y",
  D: "%m/%d/%y",
  x: "%m/%d/%y",
  F: "%Y-%m-%d",
  r: "%I:%M:%S %p",
  R: "%H:%M",
  T: "%H:%M:%S",
  X: "%H:%M:%S",
};

type Field = string | [value: number, width: number, padding?: string];

function dayOfYear(date: Date): number {
  return Math.floor((date.getTime() - Date.UTC(date.getUTCFullYear(), 0)) / DAY);
}

function localZoneName(time: number): string {
  const parts = new Intl.DateTimeFormat("en-US", { timeZoneName: "short" }).formatToParts(time);
  return parts.find(({ type }) => type === "timeZoneName")?.value ?? "";
}

/** `clock` shows the wanted zone's time in its UTC fields. */
function fieldsOf(clock: Date): Record<string, Field> {
  const [year, month, day] = [clock.getUTCFullYear(), clock.getUTCMonth(), clock.getUTCDate()];
  const [weekday, hour] = [clock.getUTCDay(), clock.getUTCHours()];
  const sinceMonday = (weekday + 6) % 7;
  const thursday = new Date(clock.getTime() + (3 - sinceMonday) * DAY);
  return {
    a: DAYS[weekday].slice(0, 3),
    A: DAYS[weekday],
    b: MONTHS[month].slice(0, 3),
    h: MONTHS[month].slice(0, 3),
    B: MONTHS[month],
    C: [Math.floor(year / 100), 2],
    d: [day, 2],
    e: [day, 2, " "],
    g: [thursday.getUTCFullYear() % 100, 2],
    G: [thursday.getUTCFullYear(), 4],
    H: [hour, 2],
    I: [hour % 12 || 12, 2],
    j: [dayOfYear(clock) + 1, 3],
    k: [hour, 2, " "],
    l: [hour % 12 || 12, 2, " "],
    m: [month + 1, 2],
    M: [clock.getUTCMinutes(), 2],
    n: "\n",
    p: hour < 12 ? "AM" : "PM",
    P: hour < 12 ? "am" : "pm",
    S: [clock.getUTCSeconds(), 2],
    t: "\t",
    u: [sinceMonday + 1, 1],
    U: [Math.floor((dayOfYear(clock) + 7 - weekday) / 7), 2],
    V: [Math.floor(dayOfYear(thursday) / 7) + 1, 2],
    w: [weekday, 1],
    W: [Math.floor((dayOfYear(clock) + 7 - sinceMonday) / 7), 2],
    y: [year % 100, 2],
    Y: [year, 4],
    "%": "%",
  };
}

/** C's `strftime` in the C locale, with the flags `-`, `_`, `0` and `^`. */
export function strftime(format: string, time: number, isLocal: boolean): string {
  const minutes = isLocal ? -new Date(time).getTimezoneOffset() : 0;
  const fields = fieldsOf(new Date(time + minutes * 60_000));
  fields.s = String(Math.floor(time / 1000));
  fields.z = (minutes < 0 ? "-" : "+") +
    new Date(Math.abs(minutes) * 60_000).toISOString().slice(11, 16).replace(":", "");
  return format.replace(/%([-_0^]?)[EO]?(.)/gs, (whole: string, flag: string, letter: string) => {
    if (letter in SHORTHANDS) return strftime(SHORTHANDS[letter], time, isLocal);
    if (letter === "Z") return isLocal ? localZoneName(time) : "GMT";
    const field = fields[letter] ?? whole;
    if (typeof field === "string") return flag === "^" ? field.toUpperCase() : field;
    const [value, width, padding = "0"] = field;
    return String(value).padStart(flag === "-" ? 0 : width, flag === "_" ? " " : flag === "0" ? "0" : padding);
  });
}
