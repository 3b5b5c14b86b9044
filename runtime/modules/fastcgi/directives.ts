import { InvalidValue } from "../../config/tree.ts";
import { count, duration, flag, oneOf, size, text } from "../../config/values.ts";
import type { Pattern } from "../../config/pcre.ts";
import { countAndSize, temporaryFolder } from "../../pipeline/core/connection.ts";
import {
  ANY_BLOCK,
  between,
  type DirectiveTable,
  many,
  one,
  type Place,
  type Settings,
} from "../../pipeline/module.ts";
import { type Template, template } from "../../pipeline/template.ts";

export interface Param {
  name: string;
  value: Template;
  skipsEmpty: boolean;
}

function readParam([name, value, option]: string[], place: Place): Param {
  return { name, value: template(value, place), skipsEmpty: option !== undefined && !!oneOf("if_not_empty")(option) };
}

function readSplit(source: string, { load }: Place): Pattern {
  const pattern = load.pattern(source);
  if (pattern.groupCount === 2) return pattern;
  throw new InvalidValue(`the pattern "${source}" must have two groups: the script, and the path after it`);
}

const retryCause = oneOf(
  ...["error", "timeout", "invalid_header", "http_500", "http_503", "http_403", "http_404", "http_429"],
  ...["non_idempotent", "off"],
);
const controlHeader = oneOf(
  ...["x-accel-redirect", "x-accel-expires", "x-accel-limit-rate", "x-accel-buffering", "x-accel-charset"],
  ...["expires", "cache-control", "set-cookie", "vary"],
);

const SIZED_AS_NEEDED = "Buffers are sized as needed.";

export const FASTCGI_DIRECTIVES = {
  fastcgi_pass: {
    contexts: ["location", "location if"],
    args: one((target, place) => ({ target: template(target, place), position: place.directive })),
    inherit: "into if",
  },
  fastcgi_param: { contexts: ANY_BLOCK, args: between(2, 3, readParam), collect: "params" },
  fastcgi_index: { contexts: ANY_BLOCK, args: one(text) },
  fastcgi_split_path_info: { contexts: ANY_BLOCK, args: one(readSplit) },
  fastcgi_pass_request_headers: { contexts: ANY_BLOCK, args: one(flag), default: "on" },
  fastcgi_pass_request_body: { contexts: ANY_BLOCK, args: one(flag), default: "on" },
  fastcgi_connect_timeout: { contexts: ANY_BLOCK, args: one(duration), default: "60s" },
  fastcgi_send_timeout: { contexts: ANY_BLOCK, args: one(duration), default: "60s" },
  fastcgi_read_timeout: { contexts: ANY_BLOCK, args: one(duration), default: "60s" },
  fastcgi_keep_conn: {
    contexts: ANY_BLOCK,
    args: one(flag),
    approximated: "Unset, connections are kept where that is safe. Even when on, none is kept past 250 ms.",
  },
  fastcgi_next_upstream: { contexts: ANY_BLOCK, args: many(retryCause), collect: "retries", default: "error timeout" },
  fastcgi_next_upstream_tries: { contexts: ANY_BLOCK, args: one(count), default: "0" },
  fastcgi_next_upstream_timeout: { contexts: ANY_BLOCK, args: one(duration), default: "0" },
  fastcgi_intercept_errors: { contexts: ANY_BLOCK, args: one(flag), default: "off" },
  fastcgi_catch_stderr: { contexts: ANY_BLOCK, args: one(text), collect: "fatalStderr" },
  fastcgi_hide_header: { contexts: ANY_BLOCK, args: one(text), collect: "hiddenHeaders" },
  fastcgi_pass_header: { contexts: ANY_BLOCK, args: one(text), collect: "passedHeaders" },
  fastcgi_ignore_headers: { contexts: ANY_BLOCK, args: many(controlHeader), collect: "ignoredHeaders" },
  fastcgi_ignore_client_abort: {
    contexts: ANY_BLOCK,
    args: one(flag),
    default: "off",
    approximated: "When off, a request is given up one second after its client has left.",
  },
  fastcgi_force_ranges: {
    contexts: ANY_BLOCK,
    args: one(flag),
    default: "off",
    approximated: "Only answers that arrive in one piece are cut; others are sent whole.",
  },
  fastcgi_buffering: { contexts: ANY_BLOCK, args: one(flag), default: "on" },
  fastcgi_request_buffering: { contexts: ANY_BLOCK, args: one(flag), approximated: "Bodies are always buffered." },
  fastcgi_buffer_size: {
    contexts: ANY_BLOCK,
    args: one(size),
    default: "64k",
    approximated: "Limits an answer's headers, but never to less than 64k.",
  },
  fastcgi_buffers: {
    contexts: ANY_BLOCK,
    args: countAndSize,
    default: "16 16k",
    approximated: "Their product is the memory that an answer may use before it goes to disk.",
  },
  fastcgi_max_temp_file_size: { contexts: ANY_BLOCK, args: one(size), default: "1024m" },
  fastcgi_temp_path: { contexts: ANY_BLOCK, args: temporaryFolder },
  fastcgi_busy_buffers_size: { contexts: ANY_BLOCK, args: one(size), noEffect: SIZED_AS_NEEDED },
  fastcgi_temp_file_write_size: { contexts: ANY_BLOCK, args: one(size), noEffect: SIZED_AS_NEEDED },
  fastcgi_send_lowat: { contexts: ANY_BLOCK, args: one(size), noEffect: "Linux does not have it." },
  fastcgi_socket_keepalive: { contexts: ANY_BLOCK, args: one(flag), noEffect: "No connection is idle for long." },
} as const satisfies DirectiveTable;

export type FastCgiSettings = Settings<typeof FASTCGI_DIRECTIVES>;
