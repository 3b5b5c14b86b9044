/** Says, for each site of an nginx configuration, whether bext can serve it and what is wrong with it. */
import { reportCertificates } from "../../admin/certificates.ts";
import type { ListedSite } from "../../admin/inventory.ts";
import { encodeUtf8 } from "../../common/bytes.ts";
import { secretHider } from "../../config/secret_text.ts";
import { Address } from "../../pipeline/address.ts";
import { listensOf } from "../../pipeline/core/servers.ts";
import type { Load } from "../../pipeline/load.ts";
import type { Sites } from "../../pipeline/sites.ts";
import { compileDryRun } from "../../process/dry_run.ts";
import { surveySites } from "../list.ts";
import type { Source } from "../source.ts";
import { surveyHost } from "../source_host.ts";
import { checkBackends } from "./backends.ts";
import { Block } from "./block.ts";
import { checkCertificates } from "./certificates.ts";
import { accountOf, checkFiles } from "./files.ts";
import { Findings } from "./findings.ts";
import { checkLoading, type Complaint } from "./loading.ts";
import type { PreflightReport } from "./report.ts";
import { ROUTED_HAZARDS } from "./routed_hazards.ts";
import { Router } from "./router.ts";
import type { Survey, Vhost } from "./survey.ts";
import { WRITTEN_HAZARDS } from "./written_hazards.ts";

export type { PreflightReport } from "./report.ts";

export interface PreflightOptions {
  /** Whether to connect to the backends. Default: true. */
  connect?: boolean;
  /** How near a certificate's expiry may be. */
  days?: number;
}

const NOT_IN_A_DUMP = [
  "Roots, log folders, password files and the serving user: a dump may be from another machine.",
  "Private files and upload folders in the roots: only those that the configuration implies were tried.",
  "Certificates and keys: a dump does not hold them.",
  "Sockets and backends: nothing is connected to for a dump.",
];

function vhostsOf(load: Load, sites: readonly ListedSite[]): Vhost[] {
  const directive = load.main.find("http");
  const http = directive && new Block(directive);
  return sites.flatMap(({ entry, servers }) =>
    servers.map((scope) => {
      const server = new Block(scope.directive, http);
      return { site: entry, scope, server, blocks: server.all() };
    })
  );
}

function takesAnyHost(sites: Sites, { scope }: Vhost): boolean {
  return listensOf(scope).some(({ hostname, port }) => {
    const address = sites.findEndpoint(hostname, port);
    return address instanceof Address && address.defaultServer.location.scope === scope;
  });
}

async function checkHazards({ source, vhosts, findings }: Survey, sites: Sites, router: Router): Promise<void> {
  for (const vhost of vhosts) {
    const { site, blocks, scope } = vhost;
    const isDefault = takesAnyHost(sites, vhost);
    for (const hazard of WRITTEN_HAZARDS) {
      for (const block of blocks) for (const finding of hazard(block, isDefault)) findings.add(finding, [site.id]);
    }
    const route = await router.routeFor(sites, scope);
    if (!route) continue;
    const root = source.isDump || !site.root || site.root.includes("$") ? undefined : encodeUtf8(site.root);
    for (const hazard of ROUTED_HAZARDS) {
      for await (const finding of hazard(vhost, route, root)) findings.add(finding, [site.id]);
    }
  }
}

/** Writes nothing, and sends no byte to any backend. */
export async function preflight(
  source: Source,
  { connect = true, days }: PreflightOptions = {},
): Promise<PreflightReport> {
  const { tree, isDump } = source;
  const complaints: Complaint[] = [];
  const router = new Router();
  const sites = compileDryRun(tree, {
    ...surveyHost(source),
    trace: router,
    report: (kind, position, cause) => void complaints.push({ kind, position, cause }),
  });
  const { load } = sites;
  const certificates = isDump ? [] : reportCertificates(load, days);
  const listed = surveySites(load, source, certificates);
  const findings = new Findings();
  const survey: Survey = { source, load, vhosts: vhostsOf(load, listed), findings };

  checkLoading(survey, complaints);
  await checkHazards(survey, sites, router);
  if (isDump) NOT_IN_A_DUMP.forEach((text) => findings.unchecked.add(text));
  else {
    const account = accountOf(survey);
    checkFiles(survey, account);
    checkCertificates(survey, certificates);
    if (connect) await checkBackends(survey, account);
    else findings.unchecked.add("Sockets and backends: connecting was turned off.");
  }
  const conclusion = findings.conclude(listed.map(({ entry }) => entry), secretHider(tree));
  return { version: 1, config: tree.file, isDump, checkedAt: new Date().toISOString(), ...conclusion };
}
