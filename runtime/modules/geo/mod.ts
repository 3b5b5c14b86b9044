import { type AddressRange, addressRange, canonicalAddress, clientNumber, LAST_IPV4 } from "../../config/addresses.ts";
import { type Directive, InvalidValue } from "../../config/tree.ts";
import { UNIX_ADDRESS } from "../../http/request.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import { TrustedProxies } from "../../pipeline/forwarded.ts";
import { declareLazily } from "../../pipeline/lazy_variable.ts";
import { block, defineModule, type Place } from "../../pipeline/module.ts";
import { variableName } from "../../pipeline/template.ts";
import { Networks } from "./networks.ts";
import { Ranges } from "./ranges.ts";
import type { GeoTable, Warn } from "./table.ts";

class GeoBlock {
  table: GeoTable | undefined;
  isVolatile = false;
  isRecursive = false;
  readonly proxies: AddressRange[] = [];

  add({ name, args, block }: Directive, warn: Warn): void {
    if (args.length === 0 && !block) return this.#setOption(name);
    if (args.length !== 1 || block) throw new InvalidValue('a line in "geo" is a network, one value and ";"');
    if (name === "proxy") return void this.proxies.push(addressRange(args[0], warn));
    this.table ??= new Networks();
    if (name === "delete") this.table.delete(args[0], warn);
    else this.table.add(name, args[0], warn);
  }

  #setOption(name: string): void {
    if (name === "volatile") this.isVolatile = true;
    else if (name === "proxy_recursive") this.isRecursive = true;
    else if (name !== "ranges") throw new InvalidValue(`"${name}" has no value; add one`);
    else if (this.table instanceof Networks) throw new InvalidValue('"ranges" must come first in "geo"; move it up');
    else this.table ??= new Ranges();
  }
}

function readGeo(args: string[], place: Place): void {
  const { load } = place;
  const source = args.length === 2 ? load.variables.reference(variableName(args[0]), place.directive) : undefined;
  const geo = new GeoBlock();
  for (const line of place.directive.block ?? []) {
    load.attempt(line, () => geo.add(line, (cause) => load.warn(line, cause)));
  }
  const lookUp = (geo.table ?? new Networks()).compile();
  const proxies = geo.proxies.length > 0 ? new TrustedProxies(geo.proxies) : undefined;

  function addressOf(exchange: Exchange): bigint | undefined {
    const sender = source ? canonicalAddress(source.get(exchange) ?? "") : exchange.clientAddress;
    if (sender === undefined) return undefined;
    if (sender === UNIX_ADDRESS) return LAST_IPV4;
    const client = proxies?.clientBehind(sender, exchange.request.header("x-forwarded-for") ?? "", geo.isRecursive);
    return clientNumber(client?.address ?? sender);
  }
  declareLazily(args[args.length - 1], place, (exchange) => lookUp(addressOf(exchange)) ?? "", geo.isVolatile);
}

/** Makes a variable from the client's address, or from an address in another variable. */
export const geo = defineModule({
  name: "geo",
  directives: { geo: { contexts: ["http"], args: block(1, 2, readGeo), collect: "tables" } },
});
