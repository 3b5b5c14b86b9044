/** The sites of an nginx configuration, also of one that bext would refuse. */
import { directivesIn } from "../admin/blocks.ts";
import { type CertificateReport, reportCertificates } from "../admin/certificates.ts";
import { type ListedSite, listSites, phpVersionOf, type SiteEntry } from "../admin/inventory.ts";
import type { SiteKind } from "../admin/site_kind.ts";
import { decodeUtf8, encodeUtf8 } from "../common/bytes.ts";
import { secretHider } from "../config/secret_text.ts";
import { describeProblem, type Directive, type Position } from "../config/tree.ts";
import { registry } from "../modules/mod.ts";
import { stat } from "../pipeline/files.ts";
import { Load } from "../pipeline/load.ts";
import { Targets } from "./list_targets.ts";
import type { Source } from "./source.ts";
import { surveyHost } from "./source_host.ts";

const MAX_LINKS = 8;

export interface VhostList {
  version: 1;
  config: string;
  isDump: boolean;
  sites: SiteEntry[];
  /** What could not be read, as `file:line: cause`. If there is any, sites may be missing. */
  incomplete: string[];
}

/** Where the root cannot be looked into: by the lines that each framework's manual has people write. */
function kindByDirectives(server: Directive, root: string | null): SiteKind {
  const words = directivesIn(server).filter(({ name }) => /^(location|rewrite|try_files|if|root)$/.test(name))
    .map(({ args }) => args.join(" ")).join("\n");
  if (/\bwp-(admin|content|includes|login|config)|wordpress/i.test(words)) return "WordPress";
  if (!root?.endsWith("/public")) return "PHP";
  if (words.includes("/index.php?$query_string")) return "Laravel";
  return words.includes("^/index\\.php(/|$)") ? "Symfony" : "PHP";
}

/** Debian's php-fpm.sock leads through /etc/alternatives to a name with the version, even while that is stopped. */
function versionBehindLinks(path: string): string | null {
  try {
    for (let links = 0; links < MAX_LINKS; links++) {
      const target = Deno.readLinkSync(path);
      path = target[0] === "/" ? target : path.replace(/[^/]*$/, () => target);
      const version = phpVersionOf(path);
      if (version) return version;
    }
  } catch { /* it is no link */ }
  return null;
}

function resolvePhp(php: NonNullable<SiteEntry["php"]>, server: Directive, targets: Targets, isDump: boolean): void {
  if (php.socket.includes("$")) {
    const [value = encodeUtf8(php.socket)] = targets.valuesOf(encodeUtf8(php.socket), server);
    const member = targets.membersOf(value)?.[0];
    php.socket = decodeUtf8(member?.args[0] ?? value);
    php.upstream = member ? decodeUtf8(value) : null;
    php.version = phpVersionOf(php.socket) ?? phpVersionOf(php.upstream ?? "");
  }
  if (!isDump && php.socket.startsWith("unix:")) php.version ??= versionBehindLinks(php.socket.slice("unix:".length));
}

export function targetsOf({ main }: Load): Targets {
  return new Targets(main.find("http"));
}

export function surveySites(load: Load, { isDump }: Source, certificates: CertificateReport[]): ListedSite[] {
  const sites = listSites(load, certificates, !isDump);
  for (const { entry, servers: [{ directive }] } of sites) {
    if (entry.php) resolvePhp(entry.php, directive, load.shared(targetsOf), isDump);
    if (entry.kind !== "PHP") continue;
    const isOpen = !isDump && entry.root !== null && stat(encodeUtf8(`${entry.root}/index.php`)).kind === "file";
    if (!isOpen) entry.kind = kindByDirectives(directive, entry.root);
  }
  return sites;
}

/** Whether sites or their names are lost with this refused directive, as when one without its ";" swallows the next. */
function hidesSites(position: Position | Directive): boolean {
  if (!("name" in position) || /^(stream|mail|rtmp)$/.test(position.name)) return false;
  if (position.name === "server_name" || position.args.some((arg) => /^(server_name|include)$/.test(arg))) return true;
  return directivesIn(position).some(({ name }) => name === "server_name" || name === "listen");
}

export function listVhosts(source: Source): VhostList {
  const { tree, isDump, faults } = source;
  const lost = new Set(faults.map(({ file, line, cause }) => `${file}:${line}: ${cause}`));
  const load = new Load(tree, registry, {
    ...surveyHost(source),
    report(kind, position, cause): void {
      if (kind === "problem" && hidesSites(position)) lost.add(describeProblem(position, cause));
    },
  });
  load.read(load.main);
  const sites = surveySites(load, source, isDump ? [] : reportCertificates(load)).map(({ entry }) => entry);
  return {
    version: 1,
    config: tree.file,
    isDump,
    sites,
    incomplete: lost.size > 0 ? [...lost].map(secretHider(tree)) : [],
  };
}
