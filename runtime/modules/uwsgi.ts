import { InvalidValue } from "../config/tree.ts";
import { text, within } from "../config/values.ts";
import { ANY_BLOCK, defineModule, one, type Place } from "../pipeline/module.ts";
import { callPlain, PlainRequest } from "../upstream/plain_client.ts";
import { cgiHandler } from "./passing/cgi.ts";
import { PARAM, paramsBuilder } from "./passing/cgi_params.ts";
import { PASS, PASS_DIRECTIVES, type PassTarget, prefixed } from "./passing/directives.ts";

const MAX_PACKET = 0xffff;
const SCHEME = /^uwsgi:\/\//i;

function sizeOf({ length }: string): string {
  return String.fromCharCode(length & 0xff, length >> 8 & 0xff);
}

function readPass(written: string, place: Place): PassTarget {
  if (/^suwsgi:/i.test(written)) throw new InvalidValue('"suwsgi://" is not supported; only "proxy_pass" has TLS');
  const { target, position } = PASS.args.read([written.replace(SCHEME, "")], place);
  return { target: { ...target, render: (exchange) => target.render(exchange).replace(SCHEME, "") }, position };
}

/** Passes requests to a uWSGI server in its own protocol. */
export const uwsgi = defineModule({
  name: "uwsgi",
  directives: prefixed("uwsgi", {
    pass: { ...PASS, args: one(readPass) },
    param: PARAM,
    modifier1: { contexts: ANY_BLOCK, args: one(within(0, 255)), default: "0" },
    modifier2: { contexts: ANY_BLOCK, args: one(within(0, 255)), default: "0" },
    string: { contexts: ANY_BLOCK, args: one(text) },
    ...PASS_DIRECTIVES,
  }),
  content: (settings, scope) => {
    if (!settings.pass) return;
    const pairsOf = paramsBuilder(settings, (name, value) => sizeOf(name) + name + sizeOf(value) + value);
    const [modifier1, modifier2] = String.fromCharCode(settings.modifier1, settings.modifier2);
    return cgiHandler(settings, settings.pass, scope, {
      scheme: "uwsgi",
      hiddenHeaders: [],
      streams: "those of known length",
      compose(forwarding) {
        const packet = pairsOf(forwarding).join("") + (settings.string ?? "");
        if (packet.length > MAX_PACKET) throw new InvalidValue(`a uwsgi request is larger than ${MAX_PACKET} bytes`);
        const wire = new PlainRequest("either", modifier1 + sizeOf(packet) + modifier2 + packet);
        return (address, request, options) => callPlain(address, wire, request, options);
      },
    });
  },
});
