import { text } from "../config/values.ts";
import type { BodyStream } from "../http/reply.ts";
import { typeMatcher } from "../pipeline/core/mime_types.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import { ANY_BLOCK, defineModule, many, one } from "../pipeline/module.ts";
import { Inclusion } from "./filtering/inclusion.ts";
import { copy, editedBody, type Script } from "./filtering/script.ts";
import { replaceBody } from "./filtering/source.ts";

function* include(uri: string, exchange: Exchange): Script {
  const inclusion = new Inclusion(exchange, uri, "");
  try {
    yield* copy(yield* inclusion.open());
  } finally {
    inclusion.close();
  }
}

function* surround(
  before: string | undefined,
  body: BodyStream,
  after: string | undefined,
  exchange: Exchange,
): Script {
  if (before) yield* include(before, exchange);
  yield* copy(body);
  if (after) yield* include(after, exchange);
}

/** Puts the bodies of other URIs before and after a page. */
export const addition = defineModule({
  name: "addition",
  directives: {
    add_before_body: { contexts: ANY_BLOCK, args: one(text) },
    add_after_body: { contexts: ANY_BLOCK, args: one(text) },
    addition_types: { contexts: ANY_BLOCK, args: many(text), collect: "types", default: "text/html" },
  },
  filter: ({ add_before_body: before, add_after_body: after, types }) => {
    if (!before && !after) return;
    const isWanted = typeMatcher(types);
    return (reply, exchange) => {
      if (reply.status !== 200 || !isWanted(reply.type)) return;
      replaceBody(reply, editedBody(reply, (body) => surround(before, body, after, exchange)));
    };
  },
});
