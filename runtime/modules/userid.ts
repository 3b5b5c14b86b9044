import { Buffer } from "node:buffer";
import { randomInt } from "node:crypto";
import { decodeBase64 } from "../common/base64.ts";
import { binaryAddress } from "../config/addresses.ts";
import { duration, invalid, oneOf, text, within } from "../config/values.ts";
import { httpDate } from "../http/date.ts";
import { UNIX_ADDRESS } from "../http/request.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import { ANY_BLOCK, between, defineModule, one, type Place, type Settings } from "../pipeline/module.ts";
import { isTruthy } from "../pipeline/template.ts";
import type { VariableReference } from "../pipeline/variables.ts";

/** An identifier is four 32-bit words: service, time, issuer and sequence. In base64 it takes this many digits. */
const DIGITS = 22;
const LATEST_EXPIRY = Date.UTC(2037, 11, 31, 23, 55, 55);
const FLAGS = ["secure", "httponly", "samesite=strict", "samesite=lax", "samesite=none"];

/** Tells this worker's identifiers from those of the others. */
const issuer = randomInt(2 ** 32);
let issued = 0;

interface Mode {
  name: "on" | "v1" | "log" | "off";
  reset: VariableReference;
}

function readMode(value: string, { load, directive }: Place): Mode {
  load.variables.declare("uid_reset");
  return { name: oneOf("on", "v1", "log", "off")(value), reset: load.variables.reference("uid_reset", directive) };
}

function readExpiry(value: string): number | "max" | "off" {
  return value === "max" || value === "off" ? value : duration(value) || "off";
}

function readFlags(words: string[]): string[] {
  const chosen = words.join() === "off" ? [] : words.map(oneOf(...FLAGS));
  return FLAGS.filter((flag) => chosen.includes(flag));
}

function readMark(value: string): string {
  if (value === "off") return "";
  return /^[a-z\d=]$/i.test(value) ? value : invalid(value, 'one letter or digit, "=" or "off"');
}

function unlessNone(value: string): string {
  return value === "none" ? "" : value;
}

const DIRECTIVES = {
  userid: { contexts: ANY_BLOCK, args: one(readMode), default: "off" },
  userid_name: { contexts: ANY_BLOCK, args: one(text), default: "uid" },
  userid_domain: { contexts: ANY_BLOCK, args: one(unlessNone), default: "none" },
  userid_path: { contexts: ANY_BLOCK, args: one(text), default: "/" },
  userid_expires: { contexts: ANY_BLOCK, args: one(readExpiry), default: "off" },
  userid_flags: { contexts: ANY_BLOCK, args: between(1, 3, readFlags), default: "off" },
  userid_mark: { contexts: ANY_BLOCK, args: one(readMark), default: "off" },
  userid_p3p: { contexts: ANY_BLOCK, args: one(unlessNone), default: "none" },
  userid_service: { contexts: ANY_BLOCK, args: one(within(0, 2 ** 32 - 1)) },
} as const;

type UserIdSettings = Settings<typeof DIRECTIVES>;

/** The cookie as it came, and the identifier in it. */
interface Received {
  cookie: string;
  id?: Buffer;
}

interface Visit {
  received?: Received;
  idToSend?: Buffer;
}

function visitOf(): Visit {
  return {};
}

function receive(exchange: Exchange, name: string): Received {
  const pairs = (exchange.request.header("cookie") ?? "").split(/; */).map((pair) => /^([^ =]*) *= *(.*)/s.exec(pair));
  const cookie = pairs.find((pair) => pair?.[1].toLowerCase() === name.toLowerCase())?.[2];
  if (cookie === undefined) return { cookie: "" };
  const id = Buffer.from(decodeBase64(cookie.slice(0, DIGITS)) ?? "", "latin1");
  if (id.length === 16) return { cookie, id: id.readUInt32LE(12) === 0 ? undefined : id };
  exchange.log("error", `client sent ${cookie.length < DIGITS ? "too short" : "invalid"} userid cookie "${cookie}"`);
  return { cookie };
}

function received(exchange: Exchange, { userid_name: name }: UserIdSettings): Received {
  return exchange.main.note(visitOf).received ??= receive(exchange, name);
}

/** Version 1 has its words in little-endian order. The last byte of the sequence is the version. */
function issue({ peer }: Exchange, { userid, userid_service: service }: UserIdSettings): Buffer {
  const isV1 = userid.name === "v1";
  const sequence = (issued++ * 0x100 + (isV1 ? 1 : 0x03030302)) % 2 ** 32;
  const id = Buffer.alloc(16);
  [service ?? 0, Math.floor(Date.now() / 1000), issuer, sequence].forEach((word, i) => id.writeUInt32BE(word, 4 * i));
  if (isV1) return id.swap32();
  const isNamedByAddress = service === undefined && peer.remoteAddress !== UNIX_ADDRESS;
  if (isNamedByAddress) id.write(binaryAddress(peer.localAddress).slice(-4), "latin1");
  return id;
}

function describe(id: Buffer | undefined, { userid_name: name }: UserIdSettings): string | undefined {
  return id && `${name}=${Buffer.from(id).swap32().toString("hex").toUpperCase()}`;
}

function setsCookies({ userid }: UserIdSettings): boolean {
  return userid.name === "on" || userid.name === "v1";
}

/** Undefined if the client's cookie is good as it is. */
function idToSend(exchange: Exchange, settings: UserIdSettings): Buffer | undefined {
  const visit = exchange.main.note(visitOf);
  if (visit.idToSend) return visit.idToSend;
  const { cookie, id } = received(exchange, settings);
  const reset = id && settings.userid.reset.get(exchange);
  if (reset === "log") exchange.log("notice", `userid cookie "${describe(id, settings)}" was reset`);
  if (!id || isTruthy(reset)) return visit.idToSend = issue(exchange, settings);
  const mark = settings.userid_mark;
  return visit.idToSend = mark === "" || cookie.startsWith(`${mark}=`, DIGITS) ? undefined : id;
}

function cookieDate(ms: number): string {
  const [weekday, day, month, year, clock] = httpDate(ms).split(" ");
  return `${weekday} ${day}-${month}-${Number(year) > 2037 ? year : year.slice(2)} ${clock} GMT`;
}

function cookieOf(id: Buffer, settings: UserIdSettings): string {
  const { userid_expires: expiry, userid_domain: domain } = settings;
  return [
    `${settings.userid_name}=${id.toString("base64").slice(0, DIGITS)}${settings.userid_mark || "="}=`,
    ...expiry === "off" ? [] : [`expires=${cookieDate(expiry === "max" ? LATEST_EXPIRY : Date.now() + expiry)}`],
    ...domain ? [`domain=${domain}`] : [],
    `path=${settings.userid_path}`,
    ...settings.userid_flags,
  ].join("; ");
}

/** Gives each client an identifying cookie. */
export const userId = defineModule({
  name: "userid",
  directives: DIRECTIVES,
  variables: {
    uid_got: (exchange, settings) =>
      settings.userid.name === "off" ? undefined : describe(received(exchange, settings).id, settings),
    uid_set: (exchange, settings) =>
      setsCookies(settings) ? describe(idToSend(exchange, settings), settings) : undefined,
  },
  filter: (settings) =>
    setsCookies(settings) && ((reply, exchange) => {
      const id = idToSend(exchange, settings);
      if (!id) return;
      reply.headers.push(["Set-Cookie", cookieOf(id, settings)]);
      if (settings.userid_p3p) reply.headers.push(["P3P", settings.userid_p3p]);
    }),
});
