/** The directives that `proxy_`, `fastcgi_`, `uwsgi_` and `scgi_` have in common. */
import { InvalidValue, type Position } from "../../config/tree.ts";
import { count, duration, flag, oneOf, size, text } from "../../config/values.ts";
import { countAndSize, temporaryFolder } from "../../pipeline/core/connection.ts";
import { ANY_BLOCK, type DirectiveTable, many, one, type Settings, type Syntax } from "../../pipeline/module.ts";
import { type Template, template } from "../../pipeline/template.ts";
import { CACHE_DIRECTIVES } from "../cache/directives.ts";

export interface PassTarget {
  target: Template;
  position: Position;
}

/** `fastcgi_pass` and its like. */
export const PASS = {
  contexts: ["location", "location if"],
  args: one((target, place): PassTarget => ({ target: template(target, place), position: place.directive })),
  inherit: "into if",
} as const;

const retryCause = oneOf(
  ...["error", "timeout", "invalid_header", "non_idempotent", "updating", "off"],
  ...["http_500", "http_502", "http_503", "http_504", "http_403", "http_404", "http_429"],
);
const controlHeader = oneOf(
  ...["x-accel-redirect", "x-accel-expires", "x-accel-limit-rate", "x-accel-buffering", "x-accel-charset"],
  ...["expires", "cache-control", "set-cookie", "vary"],
);

function onlyOff(feature: string): Syntax<void> {
  return {
    min: 1,
    max: 2,
    read([value], { directive }): void {
      if (value !== "off") {
        throw new InvalidValue(`"${directive.name}" is not supported: bext does not have ${feature}`);
      }
    },
  };
}

const SIZED_AS_NEEDED = "Buffers are sized as needed.";
const ONLY_OFF = "Any value but `off` is refused.";

export const PASS_DIRECTIVES = {
  pass_request_headers: { contexts: ANY_BLOCK, args: one(flag), default: "on" },
  pass_request_body: { contexts: ANY_BLOCK, args: one(flag), default: "on" },
  connect_timeout: { contexts: ANY_BLOCK, args: one(duration), default: "60s" },
  send_timeout: { contexts: ANY_BLOCK, args: one(duration), default: "60s" },
  read_timeout: { contexts: ANY_BLOCK, args: one(duration), default: "60s" },
  socket_keepalive: { contexts: ANY_BLOCK, args: one(flag), default: "off" },
  next_upstream: { contexts: ANY_BLOCK, args: many(retryCause), collect: "retries", default: "error timeout" },
  next_upstream_tries: { contexts: ANY_BLOCK, args: one(count), default: "0" },
  next_upstream_timeout: { contexts: ANY_BLOCK, args: one(duration), default: "0" },
  intercept_errors: { contexts: ANY_BLOCK, args: one(flag), default: "off" },
  hide_header: { contexts: ANY_BLOCK, args: one(text), collect: "hiddenHeaders" },
  pass_header: { contexts: ANY_BLOCK, args: one(text), collect: "passedHeaders" },
  ignore_headers: { contexts: ANY_BLOCK, args: many(controlHeader), collect: "ignoredHeaders" },
  ignore_client_abort: { contexts: ANY_BLOCK, args: one(flag), default: "off" },
  force_ranges: { contexts: ANY_BLOCK, args: one(flag), default: "off" },
  limit_rate: { contexts: ANY_BLOCK, args: one(size), default: "0" },
  buffering: { contexts: ANY_BLOCK, args: one(flag), default: "on" },
  request_buffering: { contexts: ANY_BLOCK, args: one(flag), default: "on" },
  buffer_size: {
    contexts: ANY_BLOCK,
    args: one(size),
    default: "64k",
    approximated: "Limits an answer's headers, but never to less than 64k.",
  },
  buffers: {
    contexts: ANY_BLOCK,
    args: countAndSize,
    default: "16 16k",
    approximated: "Their product is the memory that an answer may use before it goes to disk.",
  },
  max_temp_file_size: { contexts: ANY_BLOCK, args: one(size), default: "1024m" },
  temp_path: { contexts: ANY_BLOCK, args: temporaryFolder },
  busy_buffers_size: { contexts: ANY_BLOCK, args: one(size), noEffect: SIZED_AS_NEEDED },
  temp_file_write_size: { contexts: ANY_BLOCK, args: one(size), noEffect: SIZED_AS_NEEDED },
  send_lowat: { contexts: ANY_BLOCK, args: one(size), noEffect: "Linux does not have it." },
  bind: { contexts: ANY_BLOCK, args: onlyOff("a choice of the local address"), approximated: ONLY_OFF },
  store: { contexts: ANY_BLOCK, args: onlyOff("the saving of answers as files"), approximated: ONLY_OFF },
  store_access: { contexts: ANY_BLOCK, args: many(text), noEffect: "Answers are not saved as files." },
  ...CACHE_DIRECTIVES,
} as const satisfies DirectiveTable;

export type PassSettings = Settings<typeof PASS_DIRECTIVES>;

/**
 * Puts `prefix_` before each directive's name. The settings keep the bare names, and so does the type, which is there
 * to describe the settings.
 */
export function prefixed<const D extends DirectiveTable>(prefix: string, table: D): D {
  const entries = Object.entries(table).map(([name, spec]) => [`${prefix}_${name}`, { sets: name, ...spec }]);
  return Object.fromEntries(entries);
}
