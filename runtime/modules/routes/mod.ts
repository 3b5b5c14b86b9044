import { InvalidValue } from "../../config/tree.ts";
import { escapePath, percentDecode } from "../../http/uri.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { block, defineModule, type Handler, type Place } from "../../pipeline/module.ts";
import { buildServer, type Server } from "../../pipeline/phases.ts";
import type { Scope } from "../../pipeline/scope.ts";
import { MAY_BE_MISREAD, plainReading, type Reading, readingsOf } from "./readings.ts";
import { readSelector, type RouteSelector } from "./selector.ts";

interface RouteBlock extends RouteSelector {
  scope: Scope;
}

/** Dot segments, which not every backend resolves, and a start that `new URL` takes for a host. */
const UNRESOLVED = /^\/\/|\/\.\.?(\/|$)/;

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

function chooser(blocks: readonly RouteBlock[]): Handler {
  const built = blocks.map((block) => ({ ...block, server: buildServer(block.scope, "") }));
  const hasOneSetOfRules = built.every(({ rules }) => rules === built[0].rules) &&
    built.some(({ scope }) => scope.directive.args.every((arg) => arg.startsWith("rules=")));
  const hasCapitals = built.some((route) => route.hasCapitals);
  const find = (reading: Reading, exchange: Exchange) => built.find(({ takes }) => takes(reading, exchange));
  return (exchange) => {
    const { uri } = exchange;
    const route = find(plainReading(uri), exchange);
    if (!hasOneSetOfRules) {
      const differs = (reading: Reading): boolean => find(reading, exchange)?.rules !== route?.rules;
      const other = (hasCapitals || MAY_BE_MISREAD.test(uri)) && readingsOf(uri).find(differs);
      if (other) {
        const how = other.file === uri ? "in another case" : `as "${escapePath(other.file)}"`;
        exchange.log("warn", `the path is refused, since read ${how} it has other access rules`);
        return 404;
      }
      settleTarget(exchange, differs);
    }
    return void (route && enter(route.server, exchange));
  };
}

/**
 * A server within a server. A request takes the first route whose tests hold, and no internal redirect leads out of it,
 * so that its access rules hold whichever of its locations answers in the end.
 */
export const routes = defineModule({
  name: "routes",
  directives: {
    bext_route: { contexts: ["server"], args: block(0, Infinity, readRoute), collect: "blocks", inherit: "never" },
  },
  rewrite: ({ blocks }) => blocks && chooser(blocks),
});
