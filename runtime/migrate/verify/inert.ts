/**
 * Takes out of a configuration whatever would touch the live server's files or start something by itself. bext refuses
 * any directive that it does not know, and does so before either copy starts, so these lists have a known end.
 */
import { type ConfigTree, describeProblem, type Directive } from "../../config/tree.ts";

/** Their entries are data, which may be spelled like any directive. */
const DATA_BLOCKS = new Set(["map", "geo", "types", "split_clients", "charset_map"]);

/** Each copy gets its own, or none. */
const OF_THE_PROCESS =
  /^(pid|lock_file|daemon|master_process|working_directory|quic_\w+|(error|access)_log|\w+_temp_path|open_(log_)?file_cache\w*|worker_(processes|priority|cpu_affinity|rlimit_core|shutdown_timeout))$/;

/** bext's own directives that only shape answers. Any other, today's or a later one, is left out. */
const ONLY_ANSWERS =
  /^bext_(type|identity|site|client|mount|route|redirect\w*|canonical_host|error_file\w*|forwarded|request_(id|header)|trace_context|cors|require_certificate|certificate_names|api_\w+|auth\w*|access_first|trailing_slash|cache_control|security_headers|compress|precompressed|jump_hash)$/;

/** With the reason for the report. */
const LEFT_OUT: [names: RegExp, reason: string][] = [
  [/^(stream|mail|rtmp)$/, "bext does not serve it, and refuses a configuration that has it"],
  [/^(limit_req|limit_conn|limit_rate|auth_delay|\w+_limit_rate)$/, "its effect depends on the pace of the probes"],
  [/^(proxy|fastcgi|uwsgi|scgi)_store$/, "it would write among the live files"],
  [/^(health_check|ssl_stapling\w*|ssl_ocsp)$/, "it would contact other servers by itself"],
];

export function holdsData({ name }: Directive): boolean {
  return DATA_BLOCKS.has(name);
}

function reasonToLeaveOut(name: string): string | undefined {
  if (name.startsWith("bext_") && !ONLY_ANSWERS.test(name)) return "it may keep state or contact other servers";
  return LEFT_OUT.find(([names]) => names.test(name))?.[1];
}

export function makeInert(tree: ConfigTree): { tree: ConfigTree; notes: string[] } {
  const notes = new Map<string, string>();
  const keep = (directives: readonly Directive[]): Directive[] =>
    directives.flatMap((directive) => {
      const { name, block } = directive;
      const reason = reasonToLeaveOut(name);
      if (reason && !notes.has(name)) {
        notes.set(name, describeProblem(directive, `"${name}" is left out of both copies: ${reason}`));
      }
      if (reason || OF_THE_PROCESS.test(name)) return [];
      return block && !holdsData(directive) ? { ...directive, block: keep(block) } : directive;
    });
  return { tree: { ...tree, directives: keep(tree.directives) }, notes: [...notes.values()] };
}
