import { within } from "../config/values.ts";
import { countClimbs, triedPath } from "../pipeline/core/paths.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import { probe } from "../pipeline/files.ts";
import { between, defineModule, type Handler, type Place } from "../pipeline/module.ts";
import { type Template, template } from "../pipeline/template.ts";

interface Candidate {
  name: Template;
  wantsDirectory: boolean;
  climbs: number;
}

/** Under an alias, `$uri` still starts with the location's prefix, which the alias stands for. */
function withinRoot(name: Template, exchange: Exchange): string {
  const text = name.render(exchange);
  const { replaces } = exchange.location.root;
  return replaces && !name.isConstant && text.startsWith(replaces) ? text.slice(replaces.length) : text;
}

/** Makes the candidate the request's URI if it exists. */
function take({ name, wantsDirectory, climbs }: Candidate, exchange: Exchange): boolean {
  const { root } = exchange.location;
  const tail = withinRoot(name, exchange);
  if (climbs > 0) Object.assign(exchange.note(triedPath), { tail, climbs });
  const file = probe(root.join(exchange, tail), exchange);
  if (!file || (file.kind === "directory") !== wantsDirectory) return false;
  if (root.replaces !== undefined) exchange.uri = root.replaces + tail;
  else if (!wantsDirectory) exchange.uri = exchange.aliasTail = tail;
  return true;
}

function readTryFiles(args: string[], place: Place): Handler {
  const candidates = args.slice(0, -1).map((arg): Candidate => (
    { name: template(arg.replace(/\/$/, ""), place), wantsDirectory: arg.endsWith("/"), climbs: countClimbs(arg) }
  ));
  const last = args[args.length - 1];
  const fallback = last[0] === "=" ? within(200, 999)(last.slice(1)) : template(last, place);
  return (exchange) => {
    for (const candidate of candidates) if (take(candidate, exchange)) return;
    return typeof fallback === "number" ? fallback : exchange.redirectToTarget(withinRoot(fallback, exchange));
  };
}

/** Serves the first of some files that exists, or else goes to the last argument. */
export const tryFiles = defineModule({
  name: "try_files",
  directives: {
    try_files: { contexts: ["server", "location"], args: between(2, Infinity, readTryFiles), inherit: "never" },
  },
  beforeContent: ({ try_files }) => try_files,
});
