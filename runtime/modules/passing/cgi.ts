import type { Exchange } from "../../pipeline/exchange.ts";
import type { Handler } from "../../pipeline/module.ts";
import type { Scope } from "../../pipeline/scope.ts";
import type { Param } from "./cgi_params.ts";
import { fixedGroup, variableGroup } from "./destination.ts";
import type { PassSettings, PassTarget } from "./directives.ts";
import type { Description } from "./explain.ts";
import { passHandler } from "./handler.ts";
import { passesWith, type Protocol } from "./pass.ts";

const TELLING_PARAMS = ["SCRIPT_FILENAME", "PATH_INFO"];

/** The content handler of FastCGI, uwsgi or SCGI, whose `*_pass` is an address and nothing more. */
export function cgiHandler(
  settings: PassSettings & { params: Param[] | undefined },
  { target, position }: PassTarget,
  scope: Scope,
  protocol: Omit<Protocol, "family" | "groupOf" | "describe"> & { scheme: Protocol["family"] },
): Handler | undefined {
  if (!passesWith(`${protocol.scheme}_pass`, scope)) return;
  const { load } = scope;
  const fixed = target.isConstant ? load.attempt(position, () => fixedGroup(load, target.source)) : undefined;
  const describe = (exchange: Exchange): Description => {
    const telling = settings.params?.filter(({ name }) => TELLING_PARAMS.includes(name)) ?? [];
    const details = telling.map(({ name, value }) => [name, value.render(exchange)]).filter(([, value]) => value);
    return { server: target.render(exchange), details: Object.fromEntries(details) };
  };
  return passHandler(settings, {
    ...protocol,
    family: protocol.scheme,
    groupOf: (exchange) => fixed ?? variableGroup(exchange, target.render(exchange)),
    describe,
  }, scope);
}
