/** Builds, at load, the list of handlers that a request in each block runs through. */
import type { ConnectionPolicy } from "../http/endpoint.ts";
import { escapePath } from "../http/uri.ts";
import { combineAccessChecks, satisfy } from "./core/satisfy.ts";
import { connection, connectionPolicy } from "./core/connection.ts";
import { type ErrorLog, errorLogOf } from "./core/error_log.ts";
import { type Identity, identity, identityOf } from "./core/identity.ts";
import { type LocationBlock, locations } from "./core/locations.ts";
import { mimeTypes, type TypeLookup, typeLookup } from "./core/mime_types.ts";
import { paths, type Root } from "./core/paths.ts";
import type { Exchange } from "./exchange.ts";
import { LocationMatcher } from "./location_matcher.ts";
import type { Meter } from "./meter.ts";
import type { Filter, Handler, Logger } from "./module.ts";
import { handlersOf } from "./providers.ts";
import type { Scope } from "./scope.ts";
import type { Trace } from "./trace.ts";

/** A server, location or `if` block, compiled. */
export interface Location {
  scope: Scope;
  policy: ConnectionPolicy;
  root: Root;
  typeOf: TypeLookup;
  identity: Identity;
  errorLog: ErrorLog;
  isInternal: boolean;
  /** From `limit_except`: the location that stands in for all other methods. */
  exception: { methods: ReadonlySet<string>; location: Location } | undefined;
  steps: Handler[];
  /** Those of `steps` that `bext_access_first` puts before the rewrites. */
  earlyGuards: Handler[];
  /** Where in `steps` a request goes on when an `if` has moved it here. */
  stepAfterRewrite: number;
  filters: Filter[];
  subrequestFilters: Filter[];
  contentFilters: Filter[];
  loggers: Logger[];
}

export interface Server {
  /** Its first name. */
  name: string;
  /** The server's own settings, which hold until a location matches, and if none does. */
  location: Location;
  /** What runs on arrival, the server's rewrites, and then the choice of a location. */
  steps: Handler[];
  /** Where in `steps` internal redirects and subrequests start. */
  stepAfterArrival: number;
  matcher: LocationMatcher<Location>;
  namedLocations: Map<string, Location>;
  trace: Trace | undefined;
  /** Set if its traffic is counted. */
  meter: Meter | undefined;
  /** For a `bext_route`, the server that it stands in. */
  parent?: Server;
}

function chooseLocation(exchange: Exchange): number | undefined {
  const { server, request } = exchange;
  const match = server.matcher.find(exchange.uri, exchange);
  const location = match?.value ?? server.location;
  exchange.uriChanged = exchange.uriLeftLocation = false;
  exchange.enter(location);
  if (location.isInternal && !exchange.isInternal) return 404;
  const { maxBodySize } = location.policy;
  if (maxBodySize > 0 && request.contentLength > maxBodySize && !exchange.ignoresBody) {
    exchange.ignoresBody = true;
    exchange.rejection ??= "oversize";
    return exchange.fail(413, `client intended to send too large body: ${request.contentLength} bytes`);
  }
  if (match?.needsSlash) {
    return exchange.redirect(301, `${escapePath(exchange.uri)}/${exchange.args && `?${exchange.args}`}`);
  }
}

function chooseAgainIfRewritten(exchange: Exchange): number | undefined {
  if (exchange.uriChanged) return exchange.countRedirect(exchange.uri) ?? chooseLocation(exchange);
}

function noContent(exchange: Exchange): number {
  if (!exchange.uri.endsWith("/")) return exchange.fail(404, "no handler found");
  return exchange.fail(403, `directory index of "${exchange.location.root.fileOf(exchange)}" is forbidden`);
}

export function buildLocation(scope: Scope): Location {
  // A server's rewrites have run before it can stand in for a location.
  const rewrites = scope.context === "location" ? handlersOf(scope, "rewrite") : [];
  const access = combineAccessChecks(handlersOf(scope, "access"), scope.settings(satisfy));
  const guards = [...handlersOf(scope, "limit"), ...access ? [access] : []];
  const earlyGuards = scope.settings(satisfy).bext_access_first ? guards.splice(0) : [];
  const around = handlersOf(scope, "around");
  const admission = [...guards, ...handlersOf(scope, "afterAccess"), ...around];
  // What wraps a location wraps its `return` too, and still must not see a request that would be refused.
  const beforeRewrites = [...earlyGuards, ...around.length > 0 ? admission.splice(0) : []];
  const subrequestFilters: Filter[] = [];
  const contentFilters: Filter[] = [];
  const filters = handlersOf(scope, "filter", (filter, module) => {
    if (module.filtersSubrequests) subrequestFilters.push(filter);
    if (module.finishesContent) contentFilters.push(filter);
  });
  const { internal = false, limit_except: limit } = scope.settings(locations);
  return {
    scope,
    policy: connectionPolicy(scope.settings(connection)),
    root: scope.settings(paths).root,
    typeOf: typeLookup(scope.settings(mimeTypes)),
    identity: identityOf(scope.settings(identity)),
    errorLog: errorLogOf(scope),
    isInternal: internal,
    exception: limit && { methods: limit.methods, location: buildLocation(limit.scope) },
    steps: [
      ...beforeRewrites,
      ...rewrites,
      ...rewrites.length > 0 || scope.context === "location if" ? [chooseAgainIfRewritten] : [],
      ...admission,
      ...handlersOf(scope, "beforeContent"),
      ...handlersOf(scope, "content"),
      noContent,
    ],
    earlyGuards,
    stepAfterRewrite: beforeRewrites.length + rewrites.length,
    filters,
    subrequestFilters,
    contentFilters,
    loggers: handlersOf(scope, "log"),
  };
}

function buildMatcher(blocks: readonly LocationBlock[]): LocationMatcher<Location> {
  const matcher = new LocationMatcher<Location>();
  for (const { selector, scope } of blocks) {
    const inner = scope.settings(locations).locations;
    const passes = scope.directive.block?.some(({ name }) => name.endsWith("_pass")) ?? false;
    const entry = { value: buildLocation(scope), inner: inner && buildMatcher(inner), wantsSlash: passes };
    scope.load.attempt(scope.directive, () => matcher.add(selector, entry));
  }
  return matcher;
}

export function buildServer(scope: Scope, name: string): Server {
  const blocks = scope.settings(locations).locations ?? [];
  const namedLocations = new Map<string, Location>();
  for (const { selector, scope } of blocks) {
    if (selector.kind !== "named" || namedLocations.has(selector.text)) continue;
    namedLocations.set(selector.text, buildLocation(scope));
  }
  const onArrival = handlersOf(scope, "arrival");
  const location = buildLocation(scope);
  return {
    name,
    location,
    steps: [...onArrival, ...location.earlyGuards, ...handlersOf(scope, "rewrite"), chooseLocation],
    stepAfterArrival: onArrival.length,
    matcher: buildMatcher(blocks.filter(({ selector }) => selector.kind !== "named")),
    namedLocations,
    trace: scope.load.host.trace,
    meter: undefined,
  };
}
