import { resolve } from "node:path";
import { InvalidValue } from "../../config/tree.ts";
import { duration, flag, oneOf, within } from "../../config/values.ts";
import { ENGINES, PHP_DEFAULTS, type PhpOptions } from "../../php/engine.ts";
import type { Load } from "../../pipeline/load.ts";
import { appPoolsOf } from "../../pipeline/meter.ts";
import { ANY_BLOCK, between, defineModule, one } from "../../pipeline/module.ts";
import type { Scope } from "../../pipeline/scope.ts";
import { template } from "../../pipeline/template.ts";
import { upstreamAddress } from "../../upstream/address.ts";
import { TICKET_BYTES } from "../../upstream/fastcgi/pool.ts";
import { Scripts } from "./scripts.ts";

/** The first thread to come picks the server's secret. With the generation in it, a reload gets new PHP. */
function poolIdOf({ host }: Load): string {
  const secret = new BigUint64Array(host.sharedMemory("php secret", BigUint64Array.BYTES_PER_ELEMENT));
  Atomics.compareExchange(secret, 0, 0n, crypto.getRandomValues(new BigUint64Array(1))[0]);
  return `${Atomics.load(secret, 0)} ${host.generation}`;
}

function fpmAt(address: string, load: Load): PhpOptions["fpm"] {
  const pools = load.shared(appPoolsOf);
  const metrics = pools.get(address) ?? {};
  pools.set(address, metrics);
  return { address, tickets: load.host.sharedMemory("fastcgi tickets", TICKET_BYTES), metrics };
}

export function phpOptionsOf(scope: Scope): PhpOptions {
  const { bext_php_engine: engine, bext_php_fpm: address, ...settings } = scope.settings(php);
  if (engine === "fpm" && !address) throw new InvalidValue('"bext_php_engine fpm" needs a socket; add "bext_php_fpm"');
  return {
    enabled: settings.bext_php,
    engine,
    fpm: address ? fpmAt(address, scope.load) : undefined,
    workers: settings.bext_php_workers,
    workerScript: settings.bext_php_worker_script,
    maxRequests: settings.bext_php_max_requests,
    queue: settings.bext_php_queue,
    poolId: scope.load.shared(poolIdOf),
  };
}

/** Sets how an app's PHP routes run. `bext_php_pass` runs the file that the URI names on the embedded PHP. */
export const php = defineModule({
  name: "php",
  directives: {
    bext_php: { contexts: ANY_BLOCK, args: one(flag), default: "on" },
    bext_php_engine: { contexts: ANY_BLOCK, args: one(oneOf(...ENGINES)), default: PHP_DEFAULTS.engine },
    bext_php_fpm: { contexts: ANY_BLOCK, args: one((address) => upstreamAddress(address).name) },
    bext_php_workers: { contexts: ANY_BLOCK, args: one(within(1, 256)) },
    bext_php_worker_script: { contexts: ANY_BLOCK, args: one((path, { load }) => resolve(load.filePath(path))) },
    bext_php_max_requests: { contexts: ANY_BLOCK, args: one(within(1, 1e9)), default: `${PHP_DEFAULTS.maxRequests}` },
    bext_php_queue: { contexts: ANY_BLOCK, args: one(within(0, 1e5)), default: `${PHP_DEFAULTS.queue}` },
    bext_php_timeout: { contexts: ANY_BLOCK, args: one(duration), default: "60s" },
    // Its argument is PATH_INFO.
    bext_php_pass: {
      contexts: ["location"],
      args: between(0, 1, ([pathInfo = ""], place) => template(pathInfo, place)),
      inherit: "into if",
    },
  },
  content: ({ bext_php, bext_php_pass: pathInfo, bext_php_timeout }, scope) => {
    if (!pathInfo) return;
    if (!bext_php) throw new InvalidValue('"bext_php_pass" cannot run anything under "bext_php off"; remove one');
    const scripts: Scripts = new Scripts(scope, phpOptionsOf(scope), bext_php_timeout);
    return (exchange) => scripts.run(exchange, pathInfo.render(exchange));
  },
});
