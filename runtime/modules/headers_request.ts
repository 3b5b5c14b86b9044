import { invalid, oneOf } from "../config/values.ts";
import { TOKEN } from "../http/header_names.ts";
import { oneLine } from "../http/reply_head.ts";
import { FRAMING_HEADERS } from "../http/request.ts";
import type { Exchange } from "../pipeline/exchange.ts";
import { ANY_BLOCK, between, defineModule, type Module, type Place } from "../pipeline/module.ts";
import { accumulated } from "../pipeline/scope.ts";
import { template } from "../pipeline/template.ts";
import { credentialsOf } from "./policies/credentials.ts";

type Edit = (exchange: Exchange) => void;

function clearing(start: string): Edit {
  return ({ request }) => {
    for (const { key } of request.headers) {
      if (key.replaceAll("_", "-").startsWith(start) && !FRAMING_HEADERS.has(key)) request.setHeader(key, undefined);
    }
  };
}

function readEdit([name, source, option]: string[], place: Place): Edit {
  const key = name.toLowerCase();
  if (source === "" && key.endsWith("*")) return clearing(key.slice(0, -1).replaceAll("_", "-"));
  if (!TOKEN.test(name)) invalid(name, "a header's name, without a colon");
  if (FRAMING_HEADERS.has(key)) invalid(name, "a header that the server does not write itself");
  const value = template(source, place);
  const isPersonal = option !== undefined && oneOf("personal")(option) === "personal";
  if (value.isConstant && !isPersonal) return ({ request }) => request.setHeader(name, oneLine(source) || undefined);
  return (exchange) => {
    const rendered = oneLine(value.render(exchange));
    exchange.request.setPersonalHeader(name, rendered || undefined);
    exchange.request.varyCacheBy(key, rendered);
  };
}

function appliedOf(): Set<Edit> {
  return new Set();
}

const DIRECTIVES = {
  bext_request_header: { contexts: ANY_BLOCK, args: between(2, 3, readEdit), collect: "edits" },
} as const;

/** Sets and removes a request's headers, for whatever serves it. A block's edits follow those of the blocks around it. */
export const requestHeaders: Module<typeof DIRECTIVES> = defineModule({
  name: "request headers",
  directives: DIRECTIVES,
  afterAccess: ({ edits }, scope) => {
    if (!edits) return;
    const all = accumulated(scope, (block) => block.settings(requestHeaders).edits);
    return (exchange) => {
      if (exchange.parent) return;
      // Noted while they are there, since an internal redirect may lead to a password check.
      credentialsOf(exchange);
      // After an internal redirect, an edit must not undo what an inner block or a plugin has done since.
      const applied = exchange.note(appliedOf);
      for (const edit of all) {
        if (!applied.has(edit)) edit(exchange);
        applied.add(edit);
      }
    };
  },
});
