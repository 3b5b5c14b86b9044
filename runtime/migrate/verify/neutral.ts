/** Takes out of an answer what must differ between the two copies. docs/verify.md lists it for users. */
import type { Address, Place } from "./addresses.ts";
import type { Answer } from "./client.ts";

const FRAMING = ["connection", "keep-alive", "transfer-encoding"];
/** bext gives one version of nginx, whichever is installed. */
const VERSION = /\b(nginx\\?\/)\d+\.\d+\.\d+( \([\w .-]+\))?/g;
const STATUS_PAGE = /^Active connections: \d+ \n/;

/** `moves` are those of both copies, so that a number which only looks like a port changes alike in both answers. */
export function neutraliser(moves: readonly [Address, Place][]): (answer: Answer) => Answer {
  const ports = new Map(moves.map(([address, { port }]) => [`${port}`, address]));
  const sockets = moves.filter(([{ port }]) => port === 0);
  const withLivePort = (whole: string, colon: string, number: string): string => {
    const address = ports.get(number);
    if (!address) return whole;
    return colon && address.port === (address.isTls ? 443 : 80) ? "" : `${colon}${address.port}`;
  };
  return ({ status, headers, body }) => {
    const boundary = /^multipart\/byteranges; boundary=(\w+)/.exec(headers.get("content-type") ?? "")?.[1];
    const neutral = (text: string): string =>
      sockets.reduce((text, [live, moved]) => text.replaceAll(moved.hostname, () => live.hostname), text)
        .replace(/(:|%3A|\b)(\d{4,5})\b/g, withLivePort)
        .replace(VERSION, "$1VERSION")
        .replaceAll(boundary ?? "BOUNDARY", "BOUNDARY");
    // A body speaks for itself. The length of a page that nginx makes depends on its version.
    const hasTellingLength = body === "" && status === "200" && headers.has("last-modified") &&
      !headers.has("content-encoding");
    const kept = [...headers].filter(([name]) =>
      name === "content-length" ? hasTellingLength : !FRAMING.includes(name)
    );
    return {
      status,
      headers: new Map(kept.map(([name, value]) => [name, neutral(value)])),
      body: STATUS_PAGE.test(body) ? body.replace(/\d+/g, "N") : neutral(body),
    };
  };
}
