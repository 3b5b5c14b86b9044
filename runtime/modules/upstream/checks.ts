/** Reads `bext_health_check` and `bext_circuit_breaker`. */
import { InvalidValue } from "../../config/tree.ts";
import { duration, invalid, oneOf, period, text, within } from "../../config/values.ts";
import type { Place } from "../../pipeline/module.ts";
import type { BreakerOptions } from "../../upstream/breaker.ts";
import type { CheckOptions } from "../../upstream/health/check.ts";
import { expecting, probeUri, statusSet, usualProbe } from "../../upstream/health/expectation.ts";
import { present, readOptions } from "./options.ts";
import { plainProbeTls } from "./probe_tls.ts";

export const times = within(1, 1_000_000);
export const port = within(1, 65535);
export const DEFAULT_INTERVAL = 5000;
export const DEFAULT_BUSY = 30_000;

const ANY_CHECK = {
  "interval=": period,
  "timeout=": period,
  "rise=": times,
  "fall=": times,
  "jitter=": duration,
  "port=": port,
  mandatory: present,
};
const ASKING = { "uri=": probeUri, "host=": hostHeader, "status=": statusSet, "body=": text };
const FASTCGI = { "script=": text, "busy=": duration };

function hostHeader(value: string): string {
  return /^[\w.:[\]-]{1,260}$/.test(value) ? value : invalid(value, "a host name");
}

export function readCheck(args: string[], { scope, load, directive }: Place): CheckOptions {
  const kind = oneOf("http", "https", "tcp", "fastcgi")(args[0]);
  const protocol = kind === "https" ? "http" : kind;
  const options = readOptions(args.slice(1), { ...ANY_CHECK, ...ASKING, ...FASTCGI });
  const unusable = Object.keys({ ...protocol === "tcp" && ASKING, ...protocol !== "fastcgi" && FASTCGI });
  const misplaced = unusable.find((word) => word.slice(0, -1) in options);
  if (misplaced) throw new InvalidValue(`"${misplaced}" means nothing in a check by ${kind}; remove it`);
  const { interval = DEFAULT_INTERVAL, timeout = 2000, rise = 2, fall = 3, jitter = 0, busy = DEFAULT_BUSY } = options;
  const script = options.script && load.absolute(options.script);
  const { uri, statuses } = usualProbe(protocol, options.uri ?? (script && "/"));
  // As `proxy_pass` does, it gives the upstream's name as the host.
  const host = options.host ?? scope.directive.args[0];
  const expectation = expecting(options.status ?? statuses, options.body);
  const tls = kind === "https" ? plainProbeTls(load, directive, host) : undefined;
  const probe = { protocol, tls, timeout, port: options.port, uri, host, script, expectation };
  return { probe, interval, jitter, rise, fall, busy, isMandatory: !!options.mandatory, signature: args.join(" ") };
}

export function readBreaker(args: string[]): BreakerOptions {
  const { status: isFailure = statusSet("502-504"), ...limits } = readOptions(args, {
    "failures=": times,
    "window=": period,
    "open=": period,
    "trials=": times,
    "successes=": times,
    "status=": (value) => value === "off" ? () => false : statusSet(value),
  });
  return { failures: 5, window: 60_000, open: 30_000, trials: 1, successes: 2, ...limits, isFailure };
}
