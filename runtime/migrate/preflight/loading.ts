/** Reports what reading and compiling the configuration met, and the directives that work differently here. */
import { directivesIn } from "../../admin/blocks.ts";
import { decodeUtf8, encodeUtf8 } from "../../common/bytes.ts";
import type { Directive, Position } from "../../config/tree.ts";
import { someOf } from "../list_text.ts";
import { OUT_OF_REACH } from "../source_host.ts";
import type { SourceFault } from "../source_includes.ts";
import { Charges } from "./charges.ts";
import type { Finding } from "./findings.ts";
import type { Check } from "./report.ts";
import { idsOf, type Survey, type Vhost } from "./survey.ts";

export interface Complaint {
  kind: "problem" | "warning";
  position: Position;
  cause: string;
}

const FILES_SHOWN = 3;
const NOTHING_TO_DO = "Nothing, unless you rely on it.";
const USUAL_MENDS: Partial<Record<Check, string>> = {
  "certificate-unusable": "Name a certificate and its own key, both as PEM files, or issue the pair again.",
  "doubtful": "Check that it says what you mean.",
  "approximated": NOTHING_TO_DO,
};
/** Warnings of the load that say how bext differs, and those that are said better elsewhere or are about this run. */
const DIFFERENCE = /is not loaded: bext has|bext has no HTTP\/3|Deno's TLS is used/;
const SAID_ELSEWHERE = /^"auth_basic" asks nobody|^"user" takes effect/;
const UNKNOWN_HOST = /^(the syslog server|host) ".*" (was )?not found/;
/** Blocks whose lines are data, or that bext refuses whole. */
const HOLDS_DIRECTIVES = /^(http|server|location|if|limit_except|upstream)$/;

/** Directives that are approximated only with some arguments. */
const DIFFERS: [names: RegExp, differs: (args: string) => boolean][] = [
  [/^listen$/, (args) => / (bind|deferred|reuseport|fastopen|rcvbuf|sndbuf|so_keepalive)\b/.test(args)],
  [/^server$/, (args) => /^(?!unix:|[\d.]+(:| |$)|\[)./.test(args) && !args.includes(" resolve")],
  [/^access_log$/, (args) => / (buffer=|gzip)/.test(args)],
  [/_(bind|store)$|^zstd_dict_file$/, () => false],
];

function sentence(text: string): string {
  return text.replace(/^[a-z]/, (first) => first.toUpperCase()) + (/[.?]$/.test(text) ? "" : ".");
}

/** The loader's messages are a cause, and often a mend after a semicolon. */
function findingOf(check: Check, at: Position, message: string): Finding {
  const [, cause = message, mend] = /^(.*); (.+)$/s.exec(message) ?? [];
  const usual = message.includes("bext does not have")
    ? "Do without it, or leave what needs it on nginx and let bext proxy to that."
    : USUAL_MENDS[check] ?? "Correct the line, or remove it.";
  return { check, at, cause: sentence(cause), mend: mend ? sentence(mend) : usual };
}

/** Outside a server, a file of settings affects those who inherit from it, and a file of servers the one at fault. */
function sitesOfFault(fault: SourceFault, vhosts: readonly Vhost[], charges: Charges): readonly Vhost[] {
  const around = charges.of(fault.within);
  if (around.length > 0) return around;
  if (fault.kind === "include") return fault.within?.name === "http" && !fault.isPattern ? vhosts : [];
  const inFile = vhosts.filter(({ server: { directive } }) => directive.file === fault.file);
  const settings = fault.within?.block?.filter(({ file }) => file === fault.file) ?? [];
  if (inFile.length === 0) return settings.flatMap((directive) => charges.of(directive));
  return inFile.filter(({ server }) => server.directive.line <= fault.line).slice(-1);
}

function keyPairOf({ server }: Vhost): string {
  return ["ssl_certificate", "ssl_certificate_key"].flatMap((name) => server.inForce(name).map((d) => d.args)).join();
}

/** The load blames only the first use of a bad variable or pair of files. This finds the others. */
function placesOf({ position, cause }: Complaint, all: readonly Directive[]): Position[] {
  const variable = /^(?:unknown variable )?"\$(\w+)"(?! is built in)/.exec(cause)?.[1];
  if (!variable) return [position];
  const use = new RegExp(`\\$\\{?${variable}\\b`, "i");
  const uses = all.filter(({ args }) => args.some((arg) => use.test(arg)));
  return uses.length > 0 ? uses : [position];
}

function reportComplaints({ source, load, vhosts, findings }: Survey, complaints: Complaint[], charges: Charges): void {
  const all = directivesIn(load.main.directive).filter(({ args }) => args.some((arg) => arg.includes("$")));
  const byKeyPair = Map.groupBy(vhosts, keyPairOf);
  const unread = new Set<string>();
  for (const complaint of complaints) {
    const { kind, position, cause } = complaint;
    if (cause.includes(OUT_OF_REACH)) unread.add(decodeUtf8(/"(.*)"/.exec(cause)?.[1] ?? cause));
    else if (SAID_ELSEWHERE.test(cause) || (source.isDump && UNKNOWN_HOST.test(cause))) continue;
    else if ("name" in position && position.name === "ssl_certificate" && kind === "problem") {
      const owners = charges.of(position);
      const sharing = owners.length === 1 ? byKeyPair.get(keyPairOf(owners[0])) ?? owners : owners;
      const finding = findingOf("certificate-unusable", position, cause);
      findings.add(finding, idsOf(owners));
      for (const { server, site } of sharing.filter(({ site }) => site.listens.some((on) => on.endsWith(" ssl")))) {
        const isSame = ({ args }: Directive): boolean => args[0] === (position as Directive).args[0];
        findings.add({ ...finding, at: server.inForce("ssl_certificate").find(isSame) ?? position }, [site.id]);
      }
    } else {
      const check = kind === "problem" ? "refused" : DIFFERENCE.test(cause) ? "approximated" : "doubtful";
      for (const at of placesOf(complaint, all)) findings.add(findingOf(check, at, cause), idsOf(charges.of(at)));
    }
  }
  if (unread.size === 0 || source.isDump) return;
  findings.unchecked.add(`Files that this user may not read (run as root): ${someOf([...unread], FILES_SHOWN)}.`);
}

function reportApproximated({ load, findings }: Survey, charges: Charges): void {
  const specs = load.registry.modules.flatMap(({ directives }) => Object.entries(directives));
  const notes = new Map(specs.flatMap(([name, { approximated }]) => approximated ? [[name, approximated]] : []));
  const visit = (directive: Directive): void => {
    const { name, args, block, line } = directive;
    if (block) return HOLDS_DIRECTIVES.test(name) ? block.forEach(visit) : undefined;
    const note = notes.get(name);
    if (!note || line === 0 || DIFFERS.find(([names]) => names.test(name))?.[1](args.join(" ")) === false) return;
    const cause = encodeUtf8(`"${name}": ${note.replaceAll("`", '"')}`);
    findings.add({ check: "approximated", at: directive, cause, mend: NOTHING_TO_DO }, idsOf(charges.of(directive)));
  };
  load.tree.directives.forEach(visit);
}

export function checkLoading(survey: Survey, complaints: Complaint[]): void {
  const charges = new Charges(survey);
  for (const fault of survey.source.faults) {
    const sites = idsOf(sitesOfFault(fault, survey.vhosts, charges));
    survey.findings.add(findingOf(fault.kind, fault, encodeUtf8(fault.cause)), sites);
  }
  reportComplaints(survey, complaints, charges);
  reportApproximated(survey, charges);
}
