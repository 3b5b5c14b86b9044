import { defineModule } from "../pipeline/module.ts";
import { callPlain, PlainRequest } from "../upstream/plain_client.ts";
import { cgiHandler } from "./passing/cgi.ts";
import { PARAM, paramsBuilder } from "./passing/cgi_params.ts";
import { PASS, PASS_DIRECTIVES, prefixed } from "./passing/directives.ts";

/** A NUL ends a value, so one inside it would start a variable of the client's choosing. */
function encodePair(name: string, value: string): string {
  return `${name}\0${value.replaceAll("\0", "%00")}\0`;
}

/** Passes requests to an SCGI server. */
export const scgi = defineModule({
  name: "scgi",
  directives: prefixed("scgi", { pass: PASS, param: PARAM, ...PASS_DIRECTIVES }),
  content: (settings, scope) => {
    if (!settings.pass) return;
    const pairsOf = paramsBuilder(settings, encodePair);
    return cgiHandler(settings, settings.pass, scope, {
      scheme: "scgi",
      hiddenHeaders: ["status"],
      streams: "those of known length",
      compose(forwarding) {
        const pairs = encodePair("CONTENT_LENGTH", String(forwarding.bodySize)) + pairsOf(forwarding).join("");
        const wire = new PlainRequest("either", `${pairs.length}:${pairs},`);
        return (address, request, options) => callPlain(address, wire, request, options);
      },
    });
  },
});
