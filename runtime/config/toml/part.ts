/**
 * A part is one feature of bext.config.toml: its keys, and the directives that they become.
 *
 *     http {                                 <- `http`, and `addToHttp` from anywhere
 *       server {                             <- `server`, once a site
 *         bext_route prefix=/admin { ... }   <- `route`, with the site's settings and the route's
 *         bext_route { ... }                 <- `route`, with the site's alone: every other path
 *       }
 *     }
 *
 * No internal redirect gets round a route's rules. No route's block lies inside another's, so each is translated whole
 * and nothing has to be switched off again.
 */
import type { z } from "zod";
import type { Entries, TreeBuilder } from "../tree_builder.ts";

export type Shape = Record<string, z.ZodType>;
type NoKeys = Record<never, z.ZodType>;

/** Every key is optional. */
export type Values<S extends Shape> = { readonly [Key in keyof S]?: z.output<S[Key]> };

/** The way to a value within a table, as in `at("headers", "set", name)` or `at("redirects", 2)`. */
export type KeyPath = readonly (string | number)[];

/** A table of the file. */
export interface Table<V> {
  readonly settings: V;
  /** Makes directives that blame this key's line, or the table's if the key is absent. */
  at(...key: KeyPath): TreeBuilder;
  /** Stops the load, naming the key's line. */
  fail(key: KeyPath, cause: string): never;
}

/** The top level, and what all parts share. */
export interface File<Top extends Shape = NoKeys> extends Table<Values<Top>> {
  /** The folder that relative paths start from. */
  readonly dir: string;
  /** The names of an included nginx.conf's `upstream` blocks. */
  readonly includedUpstreams: string[];
  /** An absolute path. Use it for every path, since an included nginx.conf brings a prefix of its own. */
  path(path: string): string;
  /** A name for a zone or variable. One `key` always gives the same name, also after a reload, and no other key does. */
  name(...key: KeyPath): string;
  /** Text for an argument that takes variables, in which each "$" stays a "$". */
  literal(text: string): string;
  /** Adds to the http block, such as a zone or a map. Only the first call with each `id` counts. */
  addToHttp(id: string, entries: Entries): void;
  /** Shown at the start and by `bext check`. */
  warn(at: TreeBuilder, cause: string): void;
}

export interface Site<Top extends Shape = NoKeys, Keys extends Shape = NoKeys> extends Table<Values<Keys>> {
  readonly file: File<Top>;
  /** Unique, and the same after a reload: as a rule the first domain. */
  readonly id: string;
  /** They may be "*" or start with it. Empty for a single project, which answers to any name. */
  readonly domains: readonly string[];
  readonly isHttps: boolean;
}

/** The paths that a route covers. A prefix has no slash at its end, unless it is "/". */
export interface PathMatch {
  kind: "prefix" | "exact" | "regex";
  text: string;
}

/** A site's table or a route's. */
export interface Layer<V> extends Table<V> {
  /** Unique in the file. */
  readonly id: string;
  readonly match: PathMatch;
}

export interface Content {
  kind: "files" | "php" | "app" | "proxy";
  /** Absolute, and the route's `root` already. Undefined if no files are served. */
  root?: string;
  /** Left out when the path is looked up in `root` or passed on. `$uri` keeps it, except in an app. */
  strippedPrefix?: string;
  /** Whether a proxy speaks HTTPS to its server. */
  isTls?: boolean;
}

/** `settings` has each key from the last layer that sets it, and `at` blames that layer. */
export interface Route<Top extends Shape = NoKeys, SiteKeys extends Shape = NoKeys, Keys extends Shape = NoKeys>
  extends Layer<Values<Keys>> {
  readonly file: File<Top>;
  readonly site: Site<Top, SiteKeys>;
  /** The site, then each route that covers these requests, the narrowest last. For keys that merge in their own way. */
  readonly layers: readonly Layer<Values<Keys>>[];
  readonly content: Content;
}

export interface Part<Top extends Shape = NoKeys, SiteKeys extends Shape = NoKeys, Keys extends Shape = NoKeys> {
  /** Give each key a `.describe()`, and make its tables strict. The frame makes it optional. */
  keys: {
    top?: Top;
    /** Of a site alone. */
    site?: SiteKeys;
    /** Of a site and of a route. */
    route?: Keys;
  };
  main?(file: File<Top>): Entries;
  http?(file: File<Top>): Entries;
  /** What must be settled before a route is chosen. Routes inherit it, and can go to its named locations. */
  server?(site: Site<Top, SiteKeys & Keys>): Entries;
  /** Directives that both a server and a location may hold, and `location` blocks, which come before the content's. */
  route?(route: Route<Top, SiteKeys & Keys, Keys>): Entries;
  /** For those of a route's locations that serve files from its root. */
  files?(route: Route<Top, SiteKeys & Keys, Keys>): Entries;
  /** Locations that serve the route instead of the usual ones. */
  content?(route: Route<Top, SiteKeys & Keys, Keys>): Entries | undefined;
}

export type AnyRoute = Route<Shape, Shape, Shape>;
export type AnyPart = Part<Shape, Shape, Shape>;

/** For a part's helper functions: `RouteOf<typeof KEYS>`. */
export type FileOf<K> = File<ShapeOf<K, "top">>;
export type SiteOf<K> = Site<ShapeOf<K, "top">, ShapeOf<K, "site"> & ShapeOf<K, "route">>;
export type RouteOf<K> = Route<ShapeOf<K, "top">, ShapeOf<K, "site"> & ShapeOf<K, "route">, ShapeOf<K, "route">>;
type ShapeOf<K, Level extends string> = K extends Record<Level, infer S extends Shape> ? S : NoKeys;

export function definePart<Top extends Shape = NoKeys, SiteKeys extends Shape = NoKeys, Keys extends Shape = NoKeys>(
  part: Part<Top, SiteKeys, Keys>,
): AnyPart {
  return part as AnyPart;
}

/** Every table holds the keys of all parts. This shows a route with another part's. */
export function withKeys<K>(route: Route, _keys: K): RouteOf<K> {
  return route as RouteOf<K>;
}
