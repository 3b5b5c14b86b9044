/** Reads the Forwarded header of RFC 7239. */

/** What one proxy says of the request that it received, by lower-case parameter name. */
export type ForwardedElement = ReadonlyMap<string, string>;

/** Proxies leave the quotes off "[::1]:80" often enough for a bare value to be more than a token. */
const PAIR = /[ \t]*(?:([\w!#$%&'*+.^`|~-]+)=(?:"((?:[^"\\]|\\[^])*)"|([^\s",;\\]+))[ \t]*)?(?:;|$)/y;

function parseElement(text: string): ForwardedElement | undefined {
  const pairs = new Map<string, string>();
  for (PAIR.lastIndex = 0; PAIR.lastIndex < text.length;) {
    const match = PAIR.exec(text);
    if (!match) return undefined;
    const [, name, quoted, bare] = match;
    if (name === undefined) continue;
    if (pairs.has(name.toLowerCase())) return undefined;
    pairs.set(name.toLowerCase(), bare ?? quoted.replace(/\\([^])/g, "$1"));
  }
  return pairs;
}

/** Where the element that ends at `end` starts. Seen from the right, a string's opening quote is the one after "=". */
function startOfElement(header: string, end: number): number {
  let isQuoted = false;
  for (let at = end - 1; at >= 0; at--) {
    if (header[at] === '"') isQuoted = !isQuoted || header[at - 1] !== "=";
    else if (header[at] === "," && !isQuoted) return at + 1;
  }
  return 0;
}

/**
 * The elements, the nearest proxy's first, up to the first that is malformed. It reads from the right because the
 * client writes the left end, where an open quote would otherwise swallow what the proxies have added.
 */
export function* forwardedElements(header: string): Generator<ForwardedElement> {
  for (let end = header.length; end > 0;) {
    const start = startOfElement(header, end);
    const element = parseElement(header.slice(start, end));
    if (!element) return;
    if (element.size > 0) yield element;
    end = start - 1;
  }
}
