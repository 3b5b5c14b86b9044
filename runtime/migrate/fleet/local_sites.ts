import type { SiteFacts } from "../../admin/hub/protocol.ts";
import { factsOf } from "../../admin/hub/site_facts.ts";
import { listVhosts } from "../list.ts";
import type { Source } from "../source.ts";

export interface LocalSites {
  sites: SiteFacts[];
  /** Why sites may be missing from the list. It is shown, and never sent. */
  incomplete: string[];
}

/** A dump names its certificates, and does not hold them. */
function withUnreadCertificate(site: SiteFacts): SiteFacts {
  return site.listens.some((listen) => listen.endsWith(" ssl")) ? { ...site, certificate: { expires: null } } : site;
}

/** The `http` around a lone vhost file is made up, so it stands on no line. */
function isLoneVhost({ tree }: Source): boolean {
  return tree.directives.some(({ name, line }) => name === "http" && line === 0);
}

export function localSitesOf(source: Source): LocalSites {
  const { sites, incomplete, isDump, config } = listVhosts(source);
  if (isLoneVhost(source)) incomplete.push(`${config} is one vhost file, and not the whole configuration`);
  else if (sites.length === 0) incomplete.push(`${config} has no sites; is a folder that it includes empty or gone?`);
  const facts = sites.map(factsOf);
  return { sites: isDump ? facts.map(withUnreadCertificate) : facts, incomplete };
}
