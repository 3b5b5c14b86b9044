import { InvalidValue } from "../../config/tree.ts";
import { escapePath, percentDecode } from "../../http/uri.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { block, defineModule, type Handler, type Module, type Place } from "../../pipeline/module.ts";
import { buildServer, type Server } from "../../pipeline/phases.ts";
import type { Scope } from "../../pipeline/scope.ts";
import { choiceOf, followIndexFile, guardedOriginalOf, type RivalFinder, SIDECAR } from "./other_files.ts";
import { moveTo, pathInQuery, pin } from "./query_path.ts";
import { claimedMethods, MAY_BE_MISREAD, plainReading, type Reading, readingsOf, UNRESOLVED } from "./readings.ts";
import { readSelector, type RouteSelector } from "./selector.ts";

interface RouteBlock extends RouteSelector {
  scope: Scope;
}

function readRoute(args: string[], place: Place): RouteBlock {
  const { load, directive } = place;
  for (const inner of directive.block ?? []) {
    load.attempt(inner, () => {
      const { contexts } = load.registry.ownerOf(inner, "server").directives[inner.name];
      if (!contexts.includes("location")) throw new InvalidValue(`move "${inner.name}" up into the server`);
    });
  }
  return { ...readSelector(args, place), scope: load.readBlock(place, "server") };
}

function enter(route: Server, exchange: Exchange): void {
  // The server's named locations exist only once it is built, which is after its routes are.
  if (route.parent === undefined) {
    route.parent = exchange.server;
    route.name = exchange.server.name;
    route.namedLocations = new Map([...exchange.server.namedLocations, ...route.namedLocations]);
  }
  exchange.server = route;
  exchange.location = route.location;
  exchange.steps = route.steps;
  exchange.nextStep = route.stepAfterArrival;
  exchange.trace?.entered(exchange);
}

/** Backends get the target as the client wrote it, unless that could lead them under other rules. */
function settleTarget({ request }: Exchange, differs: (reading: Reading) => boolean): void {
  if (!request.hadEscapes && !/\/[./]/.test(request.target)) return;
  const [written] = request.target.split("?", 1);
  if (written === request.path) return;
  if (UNRESOLVED.test(percentDecode(written)) || differs(plainReading(written))) {
    request.target = escapePath(request.path) + request.target.slice(written.length);
  }
}

function refuse(exchange: Exchange, how: string): number {
  exchange.log("warn", `the path is refused, since ${how}`);
  return 404;
}

function asIf<T>(method: string, exchange: Exchange, work: () => T): T {
  const actual = exchange.method;
  exchange.method = method;
  try {
    return work();
  } finally {
    exchange.method = actual;
  }
}

function hasOneSetOfRules(blocks: readonly RouteBlock[]): boolean {
  return blocks.every(({ rules }) => rules === blocks[0].rules) && blocks.some(({ takesAll }) => takesAll);
}

function chooser(blocks: readonly RouteBlock[]): Handler {
  const built = blocks.map((block) => ({ ...block, server: buildServer(block.scope, "") }));
  const hasCapitals = built.some((route) => route.hasCapitals);
  const find = (reading: Reading, exchange: Exchange) => built.find(({ takes }) => takes(reading, exchange));

  function chooseFreely(exchange: Exchange): undefined {
    const route = find(plainReading(exchange.uri), exchange);
    if (route) enter(route.server, exchange);
  }

  function chooseWarily(exchange: Exchange): number | undefined {
    const { uri } = exchange;
    const route = find(plainReading(uri), exchange);
    const differs = (reading: Reading): boolean => find(reading, exchange)?.rules !== route?.rules;
    const rivalFor: RivalFinder = (path) => {
      const other = find(plainReading(path), exchange);
      return other?.rules === route?.rules ? undefined : other?.server;
    };
    const named = route?.queryPath && pathInQuery(route.queryPath, exchange.args);
    if (named === null) return refuse(exchange, "its query does not clearly name one path");
    if (named && named !== uri && [plainReading(named), ...readingsOf(named)].some(differs)) {
      moveTo(named, exchange);
      return chooseWarily(exchange);
    }
    const other = (hasCapitals || MAY_BE_MISREAD.test(uri)) && readingsOf(uri).find(differs);
    if (other) {
      const how = other.file === uri ? "in another case" : `as "${escapePath(other.file)}"`;
      return refuse(exchange, `read ${how} it has other access rules`);
    }
    const method = claimedMethods(exchange).find((name) => asIf(name, exchange, () => differs(plainReading(uri))));
    if (method) return refuse(exchange, `it claims to be a ${method}, which has other access rules`);
    const original = SIDECAR.test(uri) && guardedOriginalOf(exchange, rivalFor);
    if (original) return refuse(exchange, `it is a copy of "${escapePath(original)}", which has other access rules`);
    settleTarget(exchange, differs);
    Object.assign(exchange.note(choiceOf), { path: uri, args: exchange.args, rivalFor });
    if (route?.queryPath) pin(route.queryPath, exchange);
    if (route) enter(route.server, exchange);
  }

  return hasOneSetOfRules(blocks) ? chooseFreely : chooseWarily;
}

/** Whether the block lies in a server whose routes differ in their rules. */
function isAmongRivals(scope: Scope | undefined): boolean {
  const blocks = scope?.settings(routes).blocks;
  return blocks ? !hasOneSetOfRules(blocks) : scope !== undefined && isAmongRivals(scope.parent);
}

const DIRECTIVES = {
  bext_route: { contexts: ["server"], args: block(0, Infinity, readRoute), collect: "blocks", inherit: "never" },
} as const;

/**
 * A server within a server. A request takes the first route whose tests hold, and no internal redirect leads round it,
 * so that its access rules hold whichever of its locations answers in the end.
 */
export const routes: Module<typeof DIRECTIVES> = defineModule({
  name: "routes",
  directives: DIRECTIVES,
  rewrite: ({ blocks }) => blocks && chooser(blocks),
  content: (_, scope) => isAmongRivals(scope) && followIndexFile,
});
