/** Where a redirect leads. Its host is the configuration's, and all that comes from the request is escaped. */
import type { Captures, Pattern } from "../../config/pcre.ts";
import { InvalidValue } from "../../config/tree.ts";
import { invalid } from "../../config/values.ts";
import type { IncomingRequest } from "../../http/request.ts";
import { escapePath, escapeQueryValue, percentDecode, percentEncode } from "../../http/uri.ts";

const ORIGIN = /^https?:\/\/(?:[\w.-]*\w|\[[\da-f:.]+\])(?::\d{1,5})?(?=$|[/?#$])/i;
const REFERENCE = /\$(?:\$|(\d)|([a-z_]\w*)|\{(\w+)\}|)/gi;
const UNSAFE = /[\x00-\x20"#<>\\^`{|}\x7f-\xff]|%(?![\da-f]{2})/gi;
const UNSAFE_IN_QUERY = /[\x00-\x20"#<>\x7f-\xff]/g;

/** A span of the decoded path, spelt as the client spelt it, so that `%2F` does not turn into a slash. */
export function asSent({ path, target }: IncomingRequest, start: number, end: number = path.length): string {
  const sent = target.split("?", 1)[0];
  if (percentDecode(sent) !== path) return escapePath(path.slice(start, end));
  const bytes = sent.match(/%..|[^]/g) ?? [];
  return percentEncode(bytes.slice(start, end).join(""), UNSAFE);
}

export function queryOf({ query }: IncomingRequest): string {
  return percentEncode(query, UNSAFE_IN_QUERY);
}

function groupOf(name: string | undefined, pattern: Pattern): number {
  if (name === undefined) throw new InvalidValue('a "$" in the target names no group; write "$$" for the sign itself');
  const group = /^\d+$/.test(name) ? Number(name) : pattern.names.get(name);
  if (group !== undefined && group <= pattern.groupCount) return group;
  throw new InvalidValue(`the target uses "$${name}", but the pattern has no such group`);
}

type Part = (captures: Captures, spell: (capture: string) => string) => string;

function compilePart(text: string, pattern: Pattern | undefined): Part {
  const pieces: (string | number)[] = [];
  let at = 0;
  if (pattern) {
    for (const { 0: reference, 1: digit, 2: bare, 3: braced, index } of text.matchAll(REFERENCE)) {
      pieces.push(text.slice(at, index), reference === "$$" ? "$" : groupOf(digit ?? bare ?? braced, pattern));
      at = index + reference.length;
    }
  }
  const safe = [...pieces, text.slice(at)].map((piece) =>
    typeof piece === "string" ? percentEncode(piece, UNSAFE) : piece
  );
  return (captures, spell) =>
    safe.map((piece) => typeof piece === "string" ? piece : spell(captures[piece] ?? "")).join("");
}

export class Target {
  /** Empty for a path of the same site. */
  readonly origin: string;
  /** As it is written. */
  readonly path: string;
  readonly #parts: [path: Part, query: Part, fragment: Part];

  /** Only with a `pattern` does "$" name a group. */
  constructor(text: string, readonly keepsQuery: boolean, pattern?: Pattern) {
    this.origin = ORIGIN.exec(text)?.[0] ?? "";
    const rest = text.slice(this.origin.length);
    const isPath = /^\/(?!\/)/.test(rest) || (rest[0] === "$" ? pattern !== undefined : this.origin !== "");
    if (!isPath) invalid(text, 'a target such as "/new" or "https://example.com/new", with the host written out');
    const [, path, query = "", fragment = ""] = /^([^?#]*)(?:\?([^#]*))?(?:#(.*))?$/s.exec(rest) ?? [];
    this.path = path;
    this.#parts = [compilePart(path, pattern), compilePart(query, pattern), compilePart(fragment, pattern)];
  }

  /** `tail` is escaped, and empty or starts with a slash. Undefined if the client is there already. */
  render(request: IncomingRequest, captures: Captures, tail: string): string | undefined {
    const [pathPart, queryPart, fragmentPart] = this.#parts;
    const start = pathPart(captures, (capture) => {
      const at = request.path.indexOf(capture);
      return asSent(request, at, at + capture.length);
    });
    // To a browser, two slashes start the name of a host.
    const path = (tail ? start.replace(/\/$/, "") + tail : start).replace(/^\/*/, "/");
    const query = [queryPart(captures, escapeQueryValue), this.keepsQuery ? queryOf(request) : ""].filter(Boolean);
    if (this.origin === "" && percentDecode(path) === request.path) return undefined;
    const fragment = fragmentPart(captures, escapeQueryValue);
    return `${this.origin}${path}${query.length > 0 ? `?${query.join("&")}` : ""}${fragment && `#${fragment}`}`;
  }
}
