import ipaddr from "ipaddr.js";
import { invalid } from "../config/values.ts";
import { ANY_BLOCK_OR_LIMIT, defineModule, one, type Syntax } from "../pipeline/module.ts";

type Ip = ipaddr.IPv4 | ipaddr.IPv6;

interface Rule {
  allows: boolean;
  covers(client: Ip): boolean;
}

/** Only the dotted-decimal form: `ipaddr` would also take `10.1` and read `010` as octal. */
function parseIp(text: string): Ip | undefined {
  const decimal = /^\d+(\.\d+){3}$/.test(text) && text.split(".").map(Number).join(".");
  if (decimal) return ipaddr.IPv4.isValid(decimal) ? ipaddr.IPv4.parse(decimal) : undefined;
  return ipaddr.IPv6.isValid(text) ? ipaddr.IPv6.parse(text) : undefined;
}

function addressRange(value: string): Rule["covers"] {
  if (value === "all") return () => true;
  // Every client arrives over TCP.
  if (value === "unix:") return () => false;
  const [, address = "", prefix] = /^([^/]+)(?:\/(\d+))?$/.exec(value) ?? [];
  const network = parseIp(address);
  const width = network?.kind() === "ipv4" ? 32 : 128;
  const bits = Number(prefix ?? width);
  if (!network || bits > width) invalid(value, 'an address, a range such as 10.0.0.0/8, or "all"');
  return (client) => client.kind() === network.kind() && client.match(network, bits);
}

function rule(allows: boolean): Syntax<Rule> {
  return one((value) => ({ allows, covers: addressRange(value) }));
}

/** Lets clients in or keeps them out by address. The first matching rule decides. */
export const access = defineModule({
  name: "access",
  directives: {
    allow: { contexts: ANY_BLOCK_OR_LIMIT, args: rule(true), collect: "rules" },
    deny: { contexts: ANY_BLOCK_OR_LIMIT, args: rule(false), collect: "rules" },
  },
  access: ({ rules }) =>
    rules && ((exchange) => {
      const client = ipaddr.parse(exchange.clientAddress);
      const match = rules.find((rule) => rule.covers(client));
      return match && (match.allows ? "allow" : exchange.fail(403, "access forbidden by rule"));
    }),
});
