import { hexOf, lowerAscii } from "../common/bytes.ts";

const NEEDS_WORK = /%|\/[./]/;
const PLAIN_PATH = /^[\w/.-]*$/;
const BAD_ESCAPE = /%(?![\da-fA-F]{2})|%00/;

/** Decodes `%XX` once, leaving malformed escapes as they are. */
export function percentDecode(text: string): string {
  return text.replace(/%([\da-fA-F]{2})/g, (_, hex) => String.fromCharCode(parseInt(hex, 16)));
}

export function percentEncode(text: string, unsafe: RegExp): string {
  return text.search(unsafe) < 0 ? text : text.replace(unsafe, (byte) => `%${hexOf(byte)}`);
}

/** Makes a decoded path safe to send again. Browsers and `URL` would read a bare backslash as a slash. */
export function escapePath(path: string): string {
  return PLAIN_PATH.test(path) ? path : percentEncode(path, /[\x00-\x20"#%<>?\\^`{|}\x7f-\xff]/g);
}

export function escapeQueryValue(value: string): string {
  return percentEncode(value, /[\x00-\x20"#%&+;<>?\\^`{|}\x7f-\xff]/g);
}

/**
 * Decodes a path that starts with "/" and resolves its dot segments. Undefined if it has a bad escape or a NUL, or
 * climbs above the root.
 */
export function normalizePath(raw: string, mergeSlashes: boolean): string | undefined {
  if (!NEEDS_WORK.test(raw)) return raw;
  if (BAD_ESCAPE.test(raw)) return undefined;
  const segments = percentDecode(raw).split("/");
  const kept: string[] = [];
  for (let i = 1; i < segments.length; i++) {
    const segment = segments[i];
    const isDots = segment === "." || segment === "..";
    if (segment === ".." && kept.pop() === undefined) return undefined;
    if (i === segments.length - 1) kept.push(isDots ? "" : segment);
    else if (!isDots && (segment !== "" || !mergeSlashes)) kept.push(segment);
  }
  return `/${kept.join("/")}`;
}

/** Splits `/path?query` from a page or a header, and decodes the path. Undefined if that could climb out of a root. */
export function splitSafeUri(target: string): { uri: string; args: string } | undefined {
  const [, path, args = ""] = /^([^?]*)(?:\?(.*))?$/s.exec(target) ?? [];
  const uri = percentDecode(path);
  return /^$|\0|(^|\/)\.\.(\/|$)/.test(uri) ? undefined : { uri, args };
}

const PLAIN_HOST = /^[a-z\d-]+(?:\.[a-z\d-]+)*(?::\d*)?$/;

/** The lower-case host of `host[:port]`, without a final dot. Undefined if it could be mistaken for a path. */
export function hostOf(authority: string): string | undefined {
  if (PLAIN_HOST.test(authority)) {
    const colon = authority.indexOf(":");
    return colon < 0 ? authority : authority.slice(0, colon);
  }
  if (/[\x00-\x20\x7f/]|\.\./.test(authority)) return undefined;
  const host = /^\[[^\]]*\]?|^[^:]*/.exec(authority)?.[0].replace(/\.$/, "");
  return host ? lowerAscii(host) : undefined;
}
