import { InvalidValue } from "../config/tree.ts";
import { duration, invalid, oneOf } from "../config/values.ts";
import { httpDate, parseHttpDate } from "../http/date.ts";
import type { Header, Reply } from "../http/reply.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import { ANY_BLOCK_OR_IF, between, defineModule, type Place } from "../pipeline/module.ts";
import { type Template, template } from "../pipeline/template.ts";

/** Only these get added headers, unless a header says `always`. */
const USUAL_STATUSES = new Set([200, 201, 204, 206, 301, 302, 303, 304, 307, 308]);
const DAY = 86_400_000;

type Edit = (reply: Reply, exchange: Exchange) => void;
type Expiry = (reply: Reply) => [expires: string, cacheControl: string];

function expiringAt(time: number, now: number): ReturnType<Expiry> {
  const seconds = Math.floor(time / 1000) - Math.floor(now / 1000);
  return [httpDate(time), seconds < 0 ? "no-cache" : `max-age=${seconds}`];
}

function dailyExpiry(timeOfDay: number): Expiry {
  return () => {
    const now = Date.now();
    const next = new Date(now);
    next.setHours(0, 0, 0, timeOfDay);
    if (next.getTime() <= now) next.setDate(next.getDate() + 1);
    return expiringAt(next.getTime(), now);
  };
}

function parseExpiry(value: string, countsFromModified: boolean): Expiry | undefined {
  if (!countsFromModified) {
    if (value === "off") return undefined;
    if (value === "epoch") return () => ["Thu, 01 Jan 1970 00:00:01 GMT", "no-cache"];
    if (value === "max") return () => ["Thu, 31 Dec 2037 23:55:55 GMT", "max-age=315360000"];
    if (value[0] === "@") {
      const timeOfDay = duration(value.slice(1));
      return timeOfDay <= DAY ? dailyExpiry(timeOfDay) : invalid(value, "a time of day up to 24h");
    }
  }
  const span = duration(value.replace(/^[+-]/, "")) * (value[0] === "-" ? -1 : 1);
  return ({ lastModified }) => {
    const now = Date.now();
    const start = countsFromModified && span !== 0 ? parseHttpDate(lastModified) : NaN;
    const [expires, cacheControl] = expiringAt((Number.isNaN(start) ? now : start) + span, now);
    return [expires, span < 0 ? "no-cache" : cacheControl];
  };
}

function readExpires(args: string[], place: Place): Edit {
  const countsFromModified = args.length === 2 && oneOf("modified")(args[0]) === "modified";
  const value = template(args[args.length - 1], place);
  const constant = value.isConstant ? parseExpiry(value.source, countsFromModified) : undefined;
  const expiryOf = (exchange: Exchange): Expiry | undefined => {
    try {
      return value.isConstant ? constant : parseExpiry(value.render(exchange), countsFromModified);
    } catch (error) {
      // A variable that holds no time turns the directive off, which is how maps leave some types alone.
      if (!(error instanceof InvalidValue)) throw error;
    }
  };
  return (reply, exchange) => {
    const expiry = USUAL_STATUSES.has(reply.status) && expiryOf(exchange);
    if (!expiry) return;
    const [expires, cacheControl] = expiry(reply);
    reply.removeHeader("expires");
    reply.removeHeader("cache-control");
    reply.headers.push(["Expires", expires], ["Cache-Control", cacheControl]);
  };
}

interface Field {
  name: string;
  value: Template;
  always: boolean;
}

function readField([name, source, when]: string[], place: Place): Field {
  if (!/^[!-~]+$/.test(name)) invalid(name, "a header name without spaces");
  return { name, value: template(source, place), always: when !== undefined && oneOf("always")(when) === "always" };
}

/** Nothing here listens for QUIC, and a client that is sent to it loses time in trying. */
function withoutHttp3(services: string): string {
  const all = services.match(/(?:"[^"]*"|[^,])+/g) ?? [];
  return all.filter((service) => !/^\s*(h3|hq|quic)[\w-]*=/i.test(service)).join(",").trim();
}

function readAddHeader(args: string[], place: Place): Edit {
  const { name, value, always } = readField(args, place);
  const key = name.toLowerCase();
  return (reply, exchange) => {
    if (!always && !USUAL_STATUSES.has(reply.status)) return;
    const text = key === "alt-svc" ? withoutHttp3(value.render(exchange)) : value.render(exchange);
    if (key === "last-modified") reply.lastModified = text;
    else if (key === "etag") reply.etag = text;
    else if (text !== "") reply.headers.push([name, text]);
  };
}

function sentTrailers(): Header[] {
  return [];
}

/** Their values are worked out after the body, so that they can say how long it took. */
function addingTrailers(fields: readonly Field[]): Edit {
  return (reply, exchange) => {
    const due = fields.filter(({ always }) => always || USUAL_STATUSES.has(reply.status));
    if (due.length === 0) return;
    reply.trailers = () => {
      const sent = exchange.note(sentTrailers);
      for (const { name, value } of due) {
        const text = value.render(exchange);
        if (text !== "") sent.push([name, text]);
      }
      return sent;
    };
  };
}

/** The values of the fields that a variable's name stands for, joined. */
export function fieldValue(fields: readonly Header[], variable: string): string | undefined {
  const matches = fields.filter(([name]) => name.toLowerCase().replaceAll("-", "_") === variable);
  return matches.length > 0 ? matches.map(([, value]) => value).join(", ") : undefined;
}

export const headers = defineModule({
  name: "headers",
  directives: {
    add_header: { contexts: ANY_BLOCK_OR_IF, args: between(2, 3, readAddHeader), collect: "additions" },
    add_trailer: { contexts: ANY_BLOCK_OR_IF, args: between(2, 3, readField), collect: "trailers" },
    expires: { contexts: ANY_BLOCK_OR_IF, args: between(1, 2, readExpires) },
  },
  variableFamilies: { sent_trailer_: (name) => (exchange) => fieldValue(exchange.note(sentTrailers), name) },
  filter: ({ additions = [], expires, trailers }) => {
    if (!expires && !trailers && additions.length === 0) return;
    const edits = [expires, ...additions, trailers && addingTrailers(trailers)].filter((edit) => edit !== undefined);
    return ((reply, exchange) => {
      for (const edit of edits) edit(reply, exchange);
    });
  },
});
