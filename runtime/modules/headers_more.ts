import { count, invalid } from "../config/values.ts";
import type { Reply } from "../http/reply.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import { ANY_BLOCK_OR_IF, between, defineModule, type Module, type Place, type Syntax } from "../pipeline/module.ts";
import { accumulated } from "../pipeline/scope.ts";
import { template } from "../pipeline/template.ts";

type Edit = (reply: Reply, exchange: Exchange) => void;

const FRAMING = /^(content-length|transfer-encoding|connection|keep-alive|date)$/;
/** Those that a reply keeps outside its list. */
const FIELDS = /^(server|content-type|last-modified|etag)$/;

/** Reads `Name: value`. Without a value the header is removed, and then its name may end with "*". */
function readHeader(text: string, setsValue: boolean, place: Place): Edit {
  const [, name, written] = /^\s*([!-9;-~]+)\s*:?\s*([^]*)$/.exec(text) ?? invalid(text, '"Name: value"');
  const key = name.toLowerCase();
  if (FRAMING.test(key)) invalid(name, "a header that the server does not write itself");
  const value = template(setsValue ? written : "", place);
  if (key.endsWith("*") && value.source === "") return (reply) => reply.removeHeadersStartingWith(key.slice(0, -1));
  const isField = FIELDS.test(key);
  return (reply, exchange) => {
    const rendered = value.render(exchange);
    reply.removeHeader(key);
    if (isField || rendered !== "") reply.adopt(name, rendered);
  };
}

function command(setsValues: boolean): Syntax<Edit> {
  return between(1, Infinity, (args, place) => {
    const [statuses, types, edits]: [number[], string[], Edit[]] = [[], [], []];
    for (let i = 0; i < args.length; i++) {
      const arg = args[i];
      if (arg[0] !== "-") edits.push(readHeader(arg, setsValues, place));
      else if (arg === "-s" && ++i < args.length) statuses.push(...args[i].trim().split(/\s+/).map(count));
      else if (arg === "-t" && ++i < args.length) types.push(...args[i].trim().split(/\s+/));
      else invalid(arg, 'a header, "-s STATUSES" or "-t TYPES"');
    }
    return (reply, exchange) => {
      if (statuses.length > 0 && !statuses.includes(reply.status)) return;
      if (types.length > 0 && !types.includes(reply.type.split(";", 1)[0])) return;
      for (const edit of edits) edit(reply, exchange);
    };
  });
}

const DIRECTIVES = {
  more_set_headers: { contexts: ANY_BLOCK_OR_IF, args: command(true), collect: "edits" },
  more_clear_headers: { contexts: ANY_BLOCK_OR_IF, args: command(false), collect: "edits" },
} as const;

/** Replaces and removes an answer's headers, whatever its status, as the headers-more module does. */
export const headersMore: Module<typeof DIRECTIVES> = defineModule({
  name: "headers-more",
  directives: DIRECTIVES,
  filter: ({ edits }, scope) => {
    if (!edits) return;
    // Unlike those of `add_header`, a block's edits add to those of the blocks around it.
    const all = accumulated(scope, (block) => block.settings(headersMore).edits);
    return (reply, exchange) => {
      for (const edit of all) edit(reply, exchange);
    };
  },
});
