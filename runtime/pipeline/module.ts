/** A module declares a feature in one place: its directives, its variables and what it does in each phase. */
import type { MaybePromise } from "../common/async.ts";
import type { Directive } from "../config/tree.ts";
import type { Reply } from "../http/reply.ts";
import type { Address, AddressTls } from "./address.ts";
import type { Exchange } from "./exchange.ts";
import type { Load } from "./load.ts";
import type { Server } from "./phases.ts";
import type { Scope } from "./scope.ts";

export type Context =
  | "main"
  | "events"
  | "http"
  | "upstream"
  | "server"
  | "location"
  | "server if"
  | "location if"
  | "limit_except";

export const HTTP_OR_SERVER: readonly Context[] = ["http", "server"];
export const ANY_BLOCK: readonly Context[] = ["http", "server", "location"];
export const ANY_BLOCK_OR_IF: readonly Context[] = [...ANY_BLOCK, "location if"];

export const ANY_BLOCK_OR_LIMIT: readonly Context[] = [...ANY_BLOCK, "limit_except"];

/** What a directive's reader may ask about the place where it stands. */
export interface Place {
  directive: Directive;
  /** The block that holds the directive. */
  scope: Scope;
  load: Load;
}

export interface Syntax<T> {
  min: number;
  max: number;
  hasBlock?: boolean;
  read(args: string[], place: Place): T;
}

export function between<T>(min: number, max: number, read: (args: string[], place: Place) => T): Syntax<T> {
  return { min, max, read };
}

export function one<T>(read: (arg: string, place: Place) => T): Syntax<T> {
  return between(1, 1, ([arg], place) => read(arg, place));
}

export function many<T>(read: (arg: string, place: Place) => T): Syntax<T[]> {
  return between(1, Infinity, (args, place) => args.map((arg) => read(arg, place)));
}

/** A directive with braces. Its reader finds their content in `place.directive.block`. */
export function block<T>(min: number, max: number, read: (args: string[], place: Place) => T): Syntax<T> {
  return { min, max, read, hasBlock: true };
}

export interface DirectiveSpec<T = unknown> {
  contexts: readonly Context[];
  args: Syntax<T>;
  /** Written as its arguments would be in nginx.conf. */
  default?: string;
  /** It may be repeated, and its values are listed under this key. A block with any of its own inherits none. */
  collect?: string;
  /** Another directive, whose value this one sets in its own way. */
  sets?: string;
  /** Which inner blocks get the value. Default: all. "into if" includes `limit_except`. */
  inherit?: "never" | "into if";
  /** How it differs from nginx. Never for a directive that restricts access. */
  approximated?: string;
  /** Why it has no effect here. Never for a directive that restricts access. */
  noEffect?: string;
}

export type DirectiveTable = Record<string, DirectiveSpec>;

type ValueOf<S> = S extends { args: Syntax<infer T> } ? T : never;
type KeyOf<Name, S> = S extends { collect: infer K extends string } | { sets: infer K extends string } ? K : Name;

/** A module's values in one block, after inheritance. */
export type Settings<D> = {
  readonly [Name in keyof D as KeyOf<Name, D[Name]> & string]:
    | (D[Name] extends { collect: string } ? ValueOf<D[Name]>[] : ValueOf<D[Name]>)
    | (D[Name] extends { default: string } | { sets: string } ? never : undefined);
};

/** Undefined goes on to the next handler; a status ends the request with its error page or redirect. */
export type Outcome = Reply | number | undefined;
export type Handler = (exchange: Exchange) => MaybePromise<Outcome>;
/** A status refuses. Undefined has no opinion. */
export type AccessCheck = (exchange: Exchange) => MaybePromise<"allow" | number | undefined>;
/** Changes the reply in place, or returns a status to answer with instead. */
export type Filter = (reply: Reply, exchange: Exchange) => number | void;
export type Logger = (exchange: Exchange) => void;

/**
 * Runs once a block, at load. Returning nothing keeps the module off that block's request path. If it does not take
 * `scope`, blocks with the same settings share its result.
 */
type Provider<S, H> = (settings: S, scope: Scope) => H | undefined | false;

/** In the order in which they run. */
export interface Phases<S> {
  /** Runs once, with the server's settings, before anything else. */
  arrival?: Provider<S, Handler>;
  /** Runs for the server before a location is chosen, and again for the location. */
  rewrite?: Provider<S, Handler>;
  limit?: Provider<S, Handler>;
  /** Not run for subrequests. */
  access?: Provider<S, AccessCheck>;
  /** For requests that have been let in. */
  afterAccess?: Provider<S, Handler>;
  /** May run all later steps itself, with `runInside`. */
  around?: Provider<S, Handler>;
  beforeContent?: Provider<S, Handler>;
  content?: Provider<S, Handler>;
  filter?: Provider<S, Filter>;
  log?: Provider<S, Logger>;
}

/** A byte string, or undefined if the variable has no value. */
export type Getter = (exchange: Exchange) => string | undefined;

export interface Module<D = DirectiveTable, S = Settings<D>> extends Phases<S> {
  name: string;
  directives: D;
  /** Whether its filter also runs on the replies to subrequests. */
  filtersSubrequests?: boolean;
  /** Whether its filter also runs before an `around` handler sees the reply. It cannot ask for another answer there. */
  finishesContent?: boolean;
  /** A server that is no site, and so stands in no `http` block: the admin listener's. Runs when all is read. */
  adminServer?(load: Load): Scope | undefined;
  /** Whether its access check, with these settings, refuses all who do not prove who they are. */
  authenticates?(settings: S): boolean;
  /** Runs once an address, when all the servers are built. It may make the address speak TLS. */
  secure?(address: Address): AddressTls | undefined;
  /** Runs last in a load, with the servers of the `http` block. */
  complete?(load: Load, servers: readonly Server[]): void;
  /** Each gets the module's settings in the request's location. */
  variables?: Record<string, (exchange: Exchange, settings: S) => string | undefined>;
  /** Variables that `set` can change. */
  setters?: Record<string, (exchange: Exchange, value: string) => void>;
  /** Variables whose value `set` or `map` may replace. */
  changeable?: readonly string[];
  /** Variables such as `$http_*`, by prefix. Each gets the rest of the name. */
  variableFamilies?: Record<string, (rest: string) => Getter>;
}

/** A module of any type, as lists hold them. Only a scope can supply its settings. */
export type AnyModule = Module<DirectiveTable, never>;

export function defineModule<const D extends DirectiveTable>(module: Module<D>): Module<D> {
  return module;
}
