/** What a backend may take a path for, besides the path that bext sees. */
import { normalizePath, percentDecode } from "../../http/uri.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { nameAsPhpReads } from "../wordpress/bypass.ts";

/** `file` is what exact and regex tests see: for a script with a path after it, the script. */
export interface Reading {
  path: string;
  file: string;
  ignoresCase: boolean;
}

/** Each is what some common backend does. Any mix of them counts. */
const HABITS: readonly ((path: string) => string)[] = [
  // WordPress decodes PATH_INFO a second time.
  percentDecode,
  // `new URL` in Node.js
  (path) => path.replaceAll("\\", "/"),
  // Java's path parameters
  (path) => path.replace(/;[^/]*/g, ""),
  // Symfony and Laravel cut their script off the path without looking for a slash after it.
  (path) => path.replace(/\/index\.php\/?/, "/"),
  // In PHP's patterns, "$" also matches before a last line break.
  (path) => path.replace(/\r?\n$/, ""),
  (path) => normalizePath(path.replaceAll("%", "%25"), true) ?? path,
];

/** A path without any of these has no other reading. */
export const MAY_BE_MISREAD = /[A-Z%\\;\n]|\.php|\/\//;

/** Dot segments, which not every backend resolves, and a start that `new URL` takes for a host. */
export const UNRESOLVED = /^\/\/|\/\.\.?(\/|$)/;

const METHODS = new Set(["GET", "POST", "PUT", "PATCH", "DELETE"]);
const SCRIPT_WITH_PATH = /^.+?\.php(?=\/)/s;

/** WordPress and others let even a GET name another method. A POST can do so in its body, where nothing shows it. */
export function claimedMethods({ method, args, request }: Exchange): string[] {
  const header = request.header("x-http-method-override");
  if (method === "POST" || (!header && !/method|%/.test(args))) return [];
  const pairs = args.split("&").filter((pair) => nameAsPhpReads(pair) === "method" && !pair.startsWith("method"));
  const named = pairs.map((pair) => percentDecode(pair.slice(pair.indexOf("=") + 1)));
  return [...new Set([...header ? [header] : [], ...named].map((name) => name.toUpperCase()))].filter((name) =>
    METHODS.has(name)
  );
}

export function plainReading(path: string): Reading {
  return { path, file: path, ignoresCase: false };
}

export function readingsOf(uri: string): Reading[] {
  const paths = new Set([uri]);
  for (const habit of HABITS) for (const path of [...paths]) paths.add(habit(path));
  const readings = [...paths].map((path) => ({ path, file: path, ignoresCase: true }));
  const script = SCRIPT_WITH_PATH.exec(uri)?.[0];
  return script ? [...readings, { path: uri, file: script, ignoresCase: false }] : readings;
}
