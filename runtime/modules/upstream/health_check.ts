import { InvalidValue, type Position } from "../../config/tree.ts";
import { duration, period, text } from "../../config/values.ts";
import type { Header } from "../../http/reply.ts";
import { between, block, defineModule } from "../../pipeline/module.ts";
import type { Scope } from "../../pipeline/scope.ts";
import { expecting, probeUri, usualProbe } from "../../upstream/health/expectation.ts";
import type { Probe } from "../../upstream/health/probe.ts";
import { fastcgi } from "../fastcgi/mod.ts";
import { proxy } from "../proxy/mod.ts";
import { DEFAULT_BUSY, DEFAULT_INTERVAL, port, times } from "./checks.ts";
import { type Match, readMatch } from "./match.ts";
import { groupsOf } from "./mod.ts";
import { type Options, present, readOptions } from "./options.ts";
import { probeTls } from "./probe_tls.ts";

const OPTIONS = {
  "interval=": period,
  "jitter=": duration,
  "fails=": times,
  "passes=": times,
  "uri=": probeUri,
  "match=": text,
  "port=": port,
  mandatory: present,
  // A server's health always outlasts a reload.
  persistent: present,
};

type Check = Options<typeof OPTIONS> & { position: Position };
type Asking = Pick<Probe, "protocol" | "timeout" | "headers" | "tls" | "script"> & { target: string | undefined };

function nearestWith(name: string, scope: Scope | undefined): Scope | undefined {
  return !scope || scope.find(name) ? scope : nearestWith(name, scope.parent);
}

/** A probe has no request to take variables from. */
function constantHeaders(scope: Scope): Header[] {
  const directives = nearestWith("proxy_set_header", scope)?.directive.block ?? [];
  return directives.filter(({ name, args }) => name === "proxy_set_header" && !/[$\r\n]/.test(args[1] ?? "$"))
    .map(({ args: [name, value] }) => [name, value]);
}

/** How the location itself talks to its upstream. */
function askingOf(scope: Scope, { uri, position }: Check): Asking {
  if (scope.find("proxy_pass")) {
    const settings = scope.settings(proxy);
    const url = settings.pass?.url;
    const tls = url?.scheme === "https" ? probeTls(scope.load, position, url.host, settings) : undefined;
    return {
      protocol: "http",
      target: url?.server,
      timeout: settings.read_timeout,
      headers: constantHeaders(scope),
      tls,
    };
  }
  const { pass, read_timeout: timeout } = scope.settings(fastcgi);
  const root = nearestWith("root", scope)?.find("root")?.args[0] ?? "html";
  const script = uri && !root.includes("$") ? scope.load.absolute(root) + uri.replace(/\?.*/s, "") : undefined;
  return { protocol: "fastcgi", target: pass?.target.source, timeout, script };
}

function attach(check: Check, matches: readonly Match[], scope: Scope): void {
  const { target = "", ...asking } = askingOf(scope, check);
  const group = scope.load.shared(groupsOf).get(target.toLowerCase());
  if (!group) {
    throw new InvalidValue(
      '"health_check" needs a "proxy_pass" or "fastcgi_pass" beside it that names an upstream; ' +
        'or else put "bext_health_check" in the upstream',
    );
  }
  const named = matches.filter(({ name }) => name === check.match);
  if (check.match !== undefined && named.length !== 1) {
    throw new InvalidValue(`there must be one "match ${check.match}" in http, and there are ${named.length}`);
  }
  const { uri, statuses } = usualProbe(asking.protocol, check.uri);
  const { interval = DEFAULT_INTERVAL, jitter = 0, fails: fall = 1, passes: rise = 1, mandatory } = check;
  const expectation = named[0]?.expectation ?? expecting(statuses);
  const probe = { ...asking, uri, host: target, port: check.port, expectation };
  const options = { probe, interval, jitter, rise, fall, busy: DEFAULT_BUSY, isMandatory: !!mandatory };
  group.addCheck({ ...options, signature: JSON.stringify([options, check.match]) });
}

/** nginx Plus's way to ask for health checks: in a location, for the upstream that it passes to. */
export const healthCheck = defineModule({
  name: "health check",
  directives: {
    health_check: {
      contexts: ["location"],
      args: between(
        0,
        Infinity,
        (args, { directive }): Check => ({ ...readOptions(args, OPTIONS), position: directive }),
      ),
      collect: "checks",
      inherit: "never",
      approximated:
        "`*_read_timeout` limits the whole probe. It sends no `fastcgi_param`, and no header with a variable.",
    },
    match: { contexts: ["http"], args: block(1, 1, readMatch), collect: "matches" },
  },
  // This is only a place to see each location at load. No request passes through it.
  beforeContent: ({ checks = [], matches = [] }, scope) => {
    for (const check of checks) scope.load.attempt(check.position, () => attach(check, matches, scope));
    return undefined;
  },
});
