import { encodeUtf8 } from "../../common/bytes.ts";
import type { Question } from "../../explain/question.ts";
import { bindingName } from "../../http/binding.ts";
import type { Scope } from "../../pipeline/scope.ts";
import type { Address } from "./addresses.ts";
import type { Request } from "./result.ts";

/** One request for both servers. */
export interface Probe extends Pick<Request, "site" | "method" | "headers" | "protocol" | "from"> {
  server: Scope;
  /** As on the live server. */
  address: Address;
  host: string;
  /** Printable ASCII. */
  target: string;
  /** A script that was only found on the disk, and that nobody may have meant to be run. */
  isStrayScript?: boolean;
}

function percentEncoded(bytes: string, pattern: RegExp): string {
  return bytes.replace(pattern, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`);
}

/** The target that nginx decodes to this path, a byte string. */
export function targetOfPath(path: string): string {
  return percentEncoded(path, /[^!-~]|[%?#"<>\\^`{|}]/g);
}

/** Makes a target that someone else wrote fit for a request line. */
export function printableTarget(bytes: string): string {
  return percentEncoded(bytes, /[^!-~]/g);
}

export function targetOfArgument(text: string): string {
  return printableTarget(encodeUtf8(text.startsWith("/") ? text : `/${text}`));
}

export function schemeOf({ address }: Probe): string {
  return address.isTls ? "https" : "http";
}

/** The Host header that a client of the live server would send. */
export function authorityOf({ host, address: { port, isTls } }: Probe): string {
  return port === 0 || port === (isTls ? 443 : 80) ? host : `${host}:${port}`;
}

export function requestOf(probe: Probe): Request {
  const { site, method, headers, protocol, from } = probe;
  return { site, method, url: `${schemeOf(probe)}://${authorityOf(probe)}${probe.target}`, headers, protocol, from };
}

export function questionOf(probe: Probe): Question {
  const { address, method, target } = probe;
  const place = address.port === 0 ? "localhost:0" : bindingName(address);
  const headers = Object.entries({ Host: authorityOf(probe), ...probe.headers }).map((header) => header.join(": "));
  return { url: `${schemeOf(probe)}://${place}${target}`, method, headers, from: probe.from };
}
