import { splitAt } from "../common/bytes.ts";
import { UserError } from "../common/errors.ts";
import type { RouteFile } from "./route_files.ts";

class Node {
  route: RouteFile | undefined;
  readonly literals = new Map<string, Node>();
  parameter: Node | undefined;
  rest: Node | undefined;
}

function search(node: Node, segments: readonly string[], index: number): RouteFile | undefined {
  if (index === segments.length) return node.route;
  if (segments[index] === "") return undefined;
  const literal = node.literals.size > 0 ? node.literals.get(segments[index]) : undefined;
  return (literal && search(literal, segments, index + 1)) ??
    (node.parameter && search(node.parameter, segments, index + 1)) ??
    node.rest?.route;
}

/** The segments of a path, without the empty one after a final slash. */
export function splitPath(path: string): string[] {
  const segments = splitAt(path, "/", 1);
  if (segments[segments.length - 1] === "") segments.pop();
  return segments;
}

export interface RouteMatch {
  route: RouteFile;
  segments: readonly string[];
}

/** Finds the route for a path, left to right: a literal beats a parameter, which beats a catch-all. */
export class RouteTable {
  readonly #root = new Node();
  /** The server and then Hono ask about each request's path. */
  #last: { path?: string; match?: RouteMatch } = {};

  constructor(readonly routes: readonly RouteFile[]) {
    for (const route of routes) {
      let node = this.#root;
      for (const { kind, name } of route.segments) {
        if (kind !== "literal") node = node[kind] ??= new Node();
        else node = node.literals.get(name) ?? node.literals.set(name, new Node()).get(name)!;
      }
      if (node.route) {
        throw new UserError(`${node.route.file} and ${route.file} both serve ${route.pattern}; remove one`);
      }
      node.route = route;
    }
  }

  /** `path` is decoded. */
  find(path: string): RouteMatch | undefined {
    if (path === this.#last.path) return this.#last.match;
    const segments = splitPath(path);
    const route = this.match(segments);
    return (this.#last = { path, match: route && { route, segments } }).match;
  }

  /** `segments` are decoded. */
  match(segments: readonly string[]): RouteFile | undefined {
    return search(this.#root, segments, 0);
  }
}
