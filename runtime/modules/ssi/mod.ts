import { flag, size, text } from "../../config/values.ts";
import { typeMatcher } from "../../pipeline/core/mime_types.ts";
import { ANY_BLOCK, ANY_BLOCK_OR_IF, defineModule, many, one } from "../../pipeline/module.ts";
import { editedBody } from "../filtering/script.ts";
import { dropValidators, replaceBody } from "../filtering/source.ts";
import { clockOf, SsiPage } from "./page.ts";
import { strftime } from "./strftime.ts";

const BUFFERS = "Pages always pass through memory.";

/** Server-side includes. */
export const ssi = defineModule({
  name: "SSI",
  directives: {
    ssi: { contexts: ANY_BLOCK_OR_IF, args: one(flag), default: "off" },
    ssi_types: { contexts: ANY_BLOCK, args: many(text), collect: "types", default: "text/html" },
    ssi_silent_errors: { contexts: ANY_BLOCK, args: one(flag), default: "off" },
    ssi_last_modified: { contexts: ANY_BLOCK, args: one(flag), default: "off" },
    ssi_value_length: { contexts: ANY_BLOCK, args: one(size), default: "255" },
    ssi_min_file_chunk: { contexts: ANY_BLOCK, args: one(size), noEffect: BUFFERS },
    ssi_ignore_recycled_buffers: { contexts: ANY_BLOCK, args: one(flag), noEffect: BUFFERS },
  },
  variables: {
    date_local: (exchange) => strftime(exchange.note(clockOf).format, Date.now(), true),
    date_gmt: (exchange) => strftime(exchange.note(clockOf).format, Date.now(), false),
  },
  filtersSubrequests: true,
  filter: (settings) => {
    if (!settings.ssi) return;
    const isWanted = typeMatcher(settings.types);
    const options = { isSilent: settings.ssi_silent_errors, maxValue: settings.ssi_value_length };
    return (reply, exchange) => {
      if (reply.length === 0 || reply.isUpload || !isWanted(reply.type)) return;
      replaceBody(reply, editedBody(reply, (source) => new SsiPage(exchange, options).render(source)));
      reply.holdsHead = true;
      if (!settings.ssi_last_modified) dropValidators(reply);
    };
  },
});
