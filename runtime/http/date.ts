const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
const CLOCK = String.raw`(?<hour>\d\d):(?<minute>\d\d):(?<second>\d\d)`;
const DATE_FORMS = [
  new RegExp(String.raw`^\w+, *(?<day>\d\d)[ -](?<month>\w{3})[ -](?<year>\d{4}|\d\d) ${CLOCK}`),
  new RegExp(String.raw`^\w+ (?<month>\w{3}) +(?<day>\d\d?) ${CLOCK} (?<year>\d{4})`),
];

export function httpDate(ms: number): string {
  return new Date(ms).toUTCString();
}

/** Milliseconds since 1970 from any of HTTP's three date forms, or NaN. */
export function parseHttpDate(text: string): number {
  const parts = (DATE_FORMS[0].exec(text) ?? DATE_FORMS[1].exec(text))?.groups;
  if (!parts || !MONTHS.includes(parts.month)) return NaN;
  const year = Number(parts.year) + (parts.year.length === 4 ? 0 : Number(parts.year) < 70 ? 2000 : 1900);
  return Date.UTC(year, MONTHS.indexOf(parts.month), +parts.day, +parts.hour, +parts.minute, +parts.second);
}

/** Wraps a formatter so that it runs once a second, not once a request. */
function oncePerSecond(format: (date: Date) => string): (ms: number) => string {
  let second = -1;
  let text = "";
  return (ms) => {
    const current = Math.floor(ms / 1000);
    if (current !== second) [second, text] = [current, format(new Date(ms))];
    return text;
  };
}

function localParts(date: Date): { year: string; month: string; day: string; clock: string; zone: string } {
  const offset = -date.getTimezoneOffset();
  const [year, month, day, clock] = new Date(date.getTime() + offset * 60_000).toISOString().split(/[-T.]/);
  const zone = (offset < 0 ? "-" : "+") + new Date(Math.abs(offset) * 60_000).toISOString().slice(11, 16);
  return { year, month, day, clock, zone };
}

export const dateHeader = oncePerSecond((date) => date.toUTCString());

export const commonLogTime = oncePerSecond((date) => {
  const { year, day, clock, zone } = localParts(date);
  return `${day}/${MONTHS[date.getMonth()]}/${year}:${clock} ${zone.replace(":", "")}`;
});

export const isoTime = oncePerSecond((date) => {
  const { year, month, day, clock, zone } = localParts(date);
  return `${year}-${month}-${day}T${clock}${zone}`;
});

export const syslogTime = oncePerSecond((date) =>
  `${MONTHS[date.getMonth()]} ${String(date.getDate()).padStart(2)} ${localParts(date).clock}`
);

export const errorLogTime = oncePerSecond((date) => {
  const { year, month, day, clock } = localParts(date);
  return `${year}/${month}/${day} ${clock}`;
});
