import { METHOD_NAME_ALL, type Params, type Result, type Router } from "hono/router";
import { TrieRouter } from "hono/router/trie-router";
import type { RouteFile } from "./route_files.ts";
import { type RouteMatch, type RouteTable, splitPath } from "./route_table.ts";

export function decodeLeniently(text: string): string {
  try {
    return text.includes("%") ? decodeURIComponent(text) : text;
  } catch {
    return text;
  }
}

/** Hono decodes the values itself. */
export function paramsOf({ route, segments }: RouteMatch): Params {
  const params: Params = Object.create(null);
  route.segments.forEach(({ kind, name }, index) => {
    if (kind !== "literal") params[name] = kind === "rest" ? segments.slice(index).join("/") : segments[index];
  });
  return params;
}

/**
 * Gives Hono the route table's verdict, so that the server and Hono can never disagree about which file serves a path.
 * Middleware, and routes added by hand, are matched by Hono's own router and come first.
 */
export class FileRouter<T> implements Router<T> {
  readonly name = "FileRouter";
  readonly #others = new TrieRouter<T>();
  readonly #othersMethods = new Set<string>();
  readonly #handlers = new Map<RouteFile, T>();
  #adding: RouteFile | undefined;

  constructor(readonly table: RouteTable) {}

  /** The handler that `register` adds to Hono becomes this route's. */
  bind(route: RouteFile, register: () => void): void {
    this.#adding = route;
    register();
    this.#adding = undefined;
  }

  add(method: string, path: string, handler: T): void {
    if (this.#adding) return void this.#handlers.set(this.#adding, handler);
    this.#others.add(method, path, handler);
    this.#othersMethods.add(method);
  }

  match(method: string, path: string): Result<T> {
    const hasOthers = this.#othersMethods.has(method) || this.#othersMethods.has(METHOD_NAME_ALL);
    const others = hasOthers ? this.#others.match(method, path)[0] as [T, Params][] : [];
    const match = path.includes("%") ? this.#findEscaped(path) : this.table.find(path);
    const handler = match && this.#handlers.get(match.route);
    if (handler) return [[...others, [handler, paramsOf(match)]]];
    return [others];
  }

  #findEscaped(path: string): RouteMatch | undefined {
    const segments = splitPath(path);
    const route = this.table.match(segments.map(decodeLeniently));
    return route && { route, segments };
  }
}
