/** Finds the lines of the configuration behind an answer. */
import { hideInDirective } from "../../config/secrets.ts";
import type { Directive } from "../../config/tree.ts";
import type { Explanation, Source } from "../../explain/explanation.ts";
import { sourceOf } from "../../explain/sources.ts";
import type { Probe } from "./probe.ts";
import type { Mismatch } from "./result.ts";

/** The directives that shape a header, or the body, without naming it. */
const SHAPED_BY: Record<string, RegExp> = {
  "body": /^(sub_filter|ssi|add_(before|after)_body|source_charset|autoindex_\w+)$/,
  "content-type": /^(default_type|charset|bext_type)$/,
  "content-encoding": /^((gzip|brotli|zstd)(_static)?|gunzip|bext_(compress|precompressed))$/,
  "vary": /^(gzip_vary|bext_(compress|precompressed|cors))$/,
  "cache-control": /^(expires|bext_cache_control)$/,
  "expires": /^expires$/,
  "etag": /^etag$/,
  "location": /^(\w+_redirect)$/,
  "server": /^(server_tokens|bext_identity)$/,
  "set-cookie": /^(proxy_cookie_\w+|userid)$/,
  "(tls)": /^(ssl_certificate|http2)$/,
};

export function lineKey({ file, line, directive }: Source): string {
  return `${file}:${line}:${directive}`;
}

function bare({ directive, file, line }: Source): Source {
  return { directive, file, line };
}

/** What made the answer, or else the last block that the request entered. */
export function makerOf({ result, steps }: Explanation, { server }: Probe): Source {
  const last = [...steps, result].findLast(({ line }) => line);
  return last ? bare(last as Source) : sourceOf(server.directive);
}

/** The blocks around a line, innermost first. */
function blocksAround(block: Directive, wanted: Source): Directive[] | undefined {
  if (block.line === wanted.line && lineKey(sourceOf(block)) === lineKey(wanted)) return [block];
  const inner = block.block?.values().map((each) => blocksAround(each, wanted)).find(Boolean);
  return inner && [...inner, block];
}

/** The last location that the request entered, and the blocks around it. */
export function blocksOf({ steps }: Explanation, { server }: Probe): Directive[] {
  const location = steps.findLast(({ kind, depth }) => kind === "location" && depth === 0);
  const blocks = (location && blocksAround(server.directive, location)) ?? [server.directive];
  return [...blocks, ...server.parent ? [server.parent.directive] : []];
}

function shapersOf({ kind, header }: Mismatch, blocks: readonly Directive[]): Directive[] {
  const aspect = header ?? kind;
  const shapes = ({ name, args }: Directive): boolean =>
    (Object.hasOwn(SHAPED_BY, aspect) && SHAPED_BY[aspect].test(name)) ||
    (/(add|hide|pass|more_\w+)_headers?$/.test(name) && args.some((arg) => arg.toLowerCase().split(":")[0] === header));
  return blocks.map(({ block = [] }) => block.filter(shapes)).find((found) => found.length > 0) ?? [];
}

/** The likeliest first, then the way that the request took. */
export function linesBehind(mismatch: Mismatch, trace: Explanation, probe: Probe): Source[] {
  const shapers = shapersOf(mismatch, blocksOf(trace, probe)).map((directive) => sourceOf(hideInDirective(directive)));
  const way = trace.steps.filter(({ line, depth, notes }) => line > 0 && depth === 0 && notes[0] !== "does not hold")
    .map(bare);
  return [...shapers, makerOf(trace, probe), ...way.reverse()];
}
