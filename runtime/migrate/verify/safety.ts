/** A GET is meant to change nothing, but some scripts act on one. */
import { basename } from "node:path";
import { findIn } from "../../admin/blocks.ts";
import type { Explanation } from "../../explain/explanation.ts";
import { blocksOf } from "./blame.ts";
import type { Probe } from "./probe.ts";

/** The start of a trace's target, up to the path. */
export const UPSTREAM_ORIGIN = /^\w+:\/\/(unix:[^:]*|[^/]*)/;

/** As a word of the path or of the script's name: wp-cron.php, /install/, /cache/purge, /users/7/delete. */
const ACTING_WORD =
  /(?<![a-z])(cron\w*|install(er|ation)?|uninstall|setup|upgrade|update|migrate|repair|rebuild|reindex|import|backup|restore|deploy|(web)?hooks?|log-?(out|off)|sign-?out|delete|remove|destroy|purge|flush|clear|reset|cancel|unsubscribe|activate|confirm|approve|restart|shutdown|wp-mail|trackback)(?![a-z])/i;
/** Links from mails and from admin pages, which carry their own authority. */
const ACTING_PARAMETER =
  /[?&](action|do|cmd|task|op|add[-_]to[-_]cart|doing_wp_cron|code|[^=&]*(nonce|token|key|secret|signature|password))=/i;

function decoded(target: string): string {
  return target.replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(parseInt(hex, 16)));
}

function changesMethod(probe: Probe, trace: Explanation): boolean {
  const method = blocksOf(trace, probe).map((block) => findIn(block, "proxy_method")).find(Boolean)?.args[0];
  return !/^(GET|HEAD|\$request_method)$/.test(method ?? "GET");
}

/** What is refused, redirected or sent as a file is safe under any name. */
export function mightAct(probe: Probe, trace: Explanation, runsStrayScripts: boolean): boolean {
  const { kind, target = "", details } = trace.result;
  if (kind !== "upstream") return false;
  if ((probe.isStrayScript && !runsStrayScripts) || changesMethod(probe, trace)) return true;
  const passed = target.replace(UPSTREAM_ORIGIN, "");
  return [probe.target, passed, basename(details?.SCRIPT_FILENAME ?? "")].map(decoded)
    .some((text) => ACTING_WORD.test(text) || ACTING_PARAMETER.test(text));
}
