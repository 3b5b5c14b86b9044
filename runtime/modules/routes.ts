import { InvalidValue } from "../config/tree.ts";
import { invalid } from "../config/values.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import { block, defineModule, type Place } from "../pipeline/module.ts";
import { buildServer, type Server } from "../pipeline/phases.ts";
import type { Scope } from "../pipeline/scope.ts";
import { isTruthy, template } from "../pipeline/template.ts";

type Test = (exchange: Exchange) => boolean;

interface RouteBlock {
  tests: Test[];
  scope: Scope;
}

function readTest(arg: string, place: Place): Test {
  const [, kind, text] = /^(\w+)=(.+)$/s.exec(arg) ?? [];
  if (kind === "exact") return ({ uri }) => uri === text;
  if (kind === "prefix") {
    const folder = text.replace(/\/?$/, "/");
    const bare = folder.slice(0, -1);
    return ({ uri }) => uri === bare || uri.startsWith(folder);
  }
  if (kind === "regex") {
    const pattern = place.load.pattern(text);
    return (exchange) => exchange.match(pattern, exchange.uri);
  }
  if (kind !== "if") invalid(arg, "prefix=, exact=, regex= or if=");
  const condition = template(text, place);
  return (exchange) => isTruthy(condition.render(exchange));
}

function readRoute(args: string[], place: Place): RouteBlock {
  const { load, directive } = place;
  for (const inner of directive.block ?? []) {
    load.attempt(inner, () => {
      const { contexts } = load.registry.ownerOf(inner, "server").directives[inner.name];
      if (!contexts.includes("location")) throw new InvalidValue(`move "${inner.name}" up into the server`);
    });
  }
  return { tests: args.map((arg) => readTest(arg, place)), scope: load.readBlock(place, "server") };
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
}

/**
 * A server within a server. A request takes the first route whose tests all hold, and no internal redirect leads out of
 * it, so that its access rules hold whichever of its locations answers in the end.
 */
export const routes = defineModule({
  name: "routes",
  directives: {
    bext_route: { contexts: ["server"], args: block(0, Infinity, readRoute), collect: "blocks", inherit: "never" },
  },
  rewrite: ({ blocks }) => {
    if (!blocks) return;
    const built = blocks.map(({ tests, scope }) => ({ tests, server: buildServer(scope, "") }));
    return (exchange) => {
      const route = built.find(({ tests }) => tests.every((test) => test(exchange)));
      return void (route && enter(route.server, exchange));
    };
  },
});
