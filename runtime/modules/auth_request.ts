import type { MaybePromise } from "../common/async.ts";
import { text } from "../config/values.ts";
import type { Reply } from "../http/reply.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import { ANY_BLOCK, between, defineModule, one, type Place } from "../pipeline/module.ts";
import { subrequest } from "../pipeline/subrequest.ts";
import { template, variableName } from "../pipeline/template.ts";

/** Sets a variable of the request to a value worked out in the subrequest. */
type Assignment = (exchange: Exchange, asked: Exchange) => void;

function readAssignment([name, source]: string[], place: Place): Assignment {
  const assign = place.load.variables.declare(variableName(name));
  const value = template(source, place);
  return (exchange, asked) => assign(exchange, value.render(asked));
}

function verdictOf(exchange: Exchange, { status, headers }: Reply): "allow" | number {
  if (status >= 200 && status < 300) return "allow";
  if (status === 403) return status;
  if (status !== 401) return exchange.fail(500, `auth request unexpected status: ${status}`);
  for (const [name, value] of headers) {
    if (name.toLowerCase() === "www-authenticate") exchange.addPendingHeader(name, value);
  }
  return status;
}

function ask(exchange: Exchange, uri: string, assignments: readonly Assignment[]): MaybePromise<"allow" | number> {
  const { exchange: asked, reply } = subrequest(exchange, uri, "");
  const conclude = (answer: Reply | null): "allow" | number => {
    // Such as 444, or the client has left: the request ends as the subrequest did.
    if (!answer) return asked.status;
    answer.discard();
    for (const assign of assignments) assign(exchange, asked);
    return verdictOf(exchange, answer);
  };
  return reply instanceof Promise ? reply.then(conclude) : conclude(reply);
}

/** Lets another URI of the server decide who gets in: 2xx allows, 401 and 403 refuse, all else is an error. */
export const authRequest = defineModule({
  name: "auth_request",
  directives: {
    auth_request: { contexts: ANY_BLOCK, args: one(text), default: "off" },
    auth_request_set: { contexts: ANY_BLOCK, args: between(2, 2, readAssignment), collect: "assignments" },
  },
  authenticates: ({ auth_request: uri }) => uri !== "off",
  access: ({ auth_request: uri, assignments = [] }) => uri !== "off" && ((exchange) => ask(exchange, uri, assignments)),
});
