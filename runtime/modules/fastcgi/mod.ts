import type { Pattern } from "../../config/pcre.ts";
import { InvalidValue } from "../../config/tree.ts";
import { flag, text } from "../../config/values.ts";
import { ANY_BLOCK, defineModule, one, type Place, type Settings } from "../../pipeline/module.ts";
import type { UpstreamAddress } from "../../upstream/address.ts";
import { UpstreamFailure } from "../../upstream/failure.ts";
import { callFastCgi, type FastCgiRequest } from "../../upstream/fastcgi/client.ts";
import { Pool, TICKET_BYTES } from "../../upstream/fastcgi/pool.ts";
import { type Pair, Params } from "../../upstream/fastcgi/records.ts";
import { cgiHandler } from "../passing/cgi.ts";
import { PARAM, paramsBuilder } from "../passing/cgi_params.ts";
import { PASS, PASS_DIRECTIVES, prefixed } from "../passing/directives.ts";
import type { Protocol } from "../passing/pass.ts";

const MAX_POOLS = 4096;
const SAFE_METHODS = new Set(["GET", "HEAD", "OPTIONS"]);

/** By socket, so that sites which share a PHP-FPM pool share its connections, also across reloads. */
const pools = new Map<string, Pool>();

function poolFor(address: UpstreamAddress, tickets: SharedArrayBuffer): Pool {
  let pool = pools.get(address.name);
  if (pool) return pool;
  if (pools.size === MAX_POOLS) pools.clear();
  pools.set(address.name, pool = new Pool(address, tickets));
  return pool;
}

function readSplit(source: string, { load }: Place): Pattern {
  const pattern = load.pattern(source);
  if (pattern.groupCount === 2) return pattern;
  throw new InvalidValue(`the pattern "${source}" must have two groups: the script, and the path after it`);
}

const DIRECTIVES = prefixed("fastcgi", {
  pass: PASS,
  param: PARAM,
  index: { contexts: ANY_BLOCK, args: one(text) },
  split_path_info: { contexts: ANY_BLOCK, args: one(readSplit) },
  catch_stderr: { contexts: ANY_BLOCK, args: one(text), collect: "fatalStderr" },
  keep_conn: {
    contexts: ANY_BLOCK,
    args: one(flag),
    approximated: "Unset, connections are kept where that is safe. Even when on, none is kept past 250 ms.",
  },
  ...PASS_DIRECTIVES,
});

function composer(settings: Settings<typeof DIRECTIVES>, tickets: SharedArrayBuffer): Protocol["compose"] {
  const pairsOf = paramsBuilder(settings, (name, value): Pair => [name, value]);
  return (forwarding, group) => {
    const { exchange, stream } = forwarding;
    const script: FastCgiRequest = {
      params: new Params(pairsOf(forwarding)),
      isSafe: SAFE_METHODS.has(exchange.method) && !stream,
      keepsConnections: settings.keep_conn,
      page: `${exchange.request.host} ${exchange.uri} ${exchange.request.path}`,
      meter: exchange.meter?.upstream(group),
      onStderr(text, hasHead): void {
        exchange.log("error", `FastCGI sent in stderr: "${text.trimEnd()}"`);
        const fatal = !hasHead && settings.fatalStderr?.find((part) => text.includes(part));
        if (fatal) throw new UpstreamFailure("invalid_header", `upstream sent "${fatal}" in stderr`);
      },
    };
    return (address, request, options) => callFastCgi(poolFor(address, tickets), script, request, options);
  };
}

/** Passes requests to PHP-FPM or another FastCGI server. */
export const fastcgi = defineModule({
  name: "fastcgi",
  directives: DIRECTIVES,
  variables: {
    fastcgi_script_name: ({ uri }, { split_path_info: split, index = "" }) => {
      const script = split?.exec(uri)?.[1] ?? uri;
      return script.endsWith("/") ? script + index : script;
    },
    fastcgi_path_info: ({ uri }, { split_path_info: split }) => split?.exec(uri)?.[2] ?? "",
  },
  content: (settings, scope) => {
    if (!settings.pass) return;
    const compose = composer(settings, scope.load.host.sharedMemory("fastcgi tickets", TICKET_BYTES));
    return cgiHandler(settings, settings.pass, scope, {
      scheme: "fastcgi",
      hiddenHeaders: ["status"],
      streams: "all",
      compose,
    });
  },
});
