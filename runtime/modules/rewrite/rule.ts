import { InvalidValue } from "../../config/tree.ts";
import { oneOf } from "../../config/values.ts";
import type { Exchange } from "../../pipeline/exchange.ts";
import type { Place } from "../../pipeline/module.ts";
import { parsePieces } from "../../pipeline/template.ts";
import { noteRewritten, render } from "./captures.ts";
import { ABSOLUTE_URL } from "./return.ts";
import { matchInScript, type Step, type StepBuilder, STOP } from "./step.ts";

/** In a redirect, nginx decodes printable ASCII above "%" up to the first "?", whether that was escaped or not. */
function decodeRedirect(url: string): string {
  const [, path, mark, query] = /^([^]*?)(?:(\?|%3f)([^]*))?$/i.exec(url) ?? [];
  const decoded = path.replace(/%([2-7][\da-f])/gi, (escape, hex) => {
    const byte = parseInt(hex, 16);
    return byte > 0x25 && byte < 0x7f ? String.fromCharCode(byte) : escape;
  });
  return mark ? `${decoded}?${query}` : decoded;
}

function redirectStep(status: number, source: string, keepsArgs: boolean, place: Place): Step {
  const pieces = parsePieces(source, place);
  const separator = source.includes("?") ? "&" : "?";
  return (exchange) => {
    const args = keepsArgs && exchange.args ? separator + exchange.args : "";
    return exchange.redirect(status, decodeRedirect(render(pieces, exchange, true)) + args);
  };
}

function internalStep(flag: string | undefined, source: string, keepsArgs: boolean, place: Place): Step {
  const question = source.indexOf("?");
  const path = parsePieces(question < 0 ? source : source.slice(0, question), place);
  const query = question < 0 ? undefined : parsePieces(source.slice(question + 1), place);
  return (exchange) => {
    const uri = render(path, exchange, false);
    const oldArgs = keepsArgs ? exchange.args : "";
    exchange.args = query ? render(query, exchange, true) + (oldArgs && `&${oldArgs}`) : oldArgs;
    if (uri === "") return exchange.fail(500, "the rewritten URI has a zero length");
    exchange.uri = uri;
    exchange.isInternal = true;
    exchange.keepsTarget = false;
    exchange.uriChanged = flag !== "break";
    exchange.uriLeftLocation ||= flag === "break";
    return flag ? STOP : undefined;
  };
}

function describeResult({ redirectTarget, uri, args }: Exchange, isRedirect: boolean): string {
  return isRedirect ? `rewritten redirect: "${redirectTarget}"` : `rewritten data: "${uri}", args: "${args}"`;
}

export function readRule([regex, replacement, flagText]: string[], place: Place): StepBuilder {
  if (replacement === "") throw new InvalidValue('the replacement is empty; give a path such as "/"');
  const pattern = place.load.pattern(regex);
  const flag = flagText === undefined ? undefined : oneOf("last", "break", "redirect", "permanent")(flagText);
  // A final "?" drops the request's own arguments.
  const keepsArgs = !replacement.endsWith("?");
  const source = keepsArgs ? replacement : replacement.slice(0, -1);
  const isRedirect = flag === "permanent" || flag === "redirect" || ABSOLUTE_URL.test(source);
  const apply = isRedirect
    ? redirectStep(flag === "permanent" ? 301 : 302, source, keepsArgs, place)
    : internalStep(flag, source, keepsArgs, place);
  return (isLogged) => (exchange) => {
    if (!matchInScript(exchange, pattern, exchange.uri, isLogged)) return;
    noteRewritten(exchange, true);
    const outcome = apply(exchange);
    if (isLogged) exchange.log("notice", describeResult(exchange, isRedirect));
    return outcome;
  };
}
