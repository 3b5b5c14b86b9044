/** What several routes need to know about the serving configuration. Nothing is worked out until it is asked for. */
import { fromByteString } from "../common/bytes.ts";
import { secretHider } from "../config/secret_text.ts";
import { Mount } from "../modules/app/mount.ts";
import type { Load } from "../pipeline/load.ts";
import { followedFilesIn } from "../process/followed_files.ts";
import { type CertificateReport, reportCertificates } from "./certificates.ts";
import type { Admin } from "./context.ts";
import { ApiError } from "./errors.ts";
import { type ListedSite, listSites } from "./inventory.ts";

/** A thousand certificates take a while to read, and a dashboard asks often. */
const KEPT_MS = 2000;

interface Survey {
  certificates: CertificateReport[];
  sites: ListedSite[];
}

function latestSurvey(): { survey?: Survey; keptUntil: number } {
  return { keptUntil: 0 };
}

/** The serving user may be unable to read a certificate's file, so the copy that it serves comes first. */
function takeSurvey({ load, assignment }: Admin): Survey {
  const served = followedFilesIn(assignment.files);
  const read = (path: string): Uint8Array => {
    const content = served.get(path);
    return content === undefined ? Deno.readFileSync(path) : fromByteString(content);
  };
  const certificates = reportCertificates(load, undefined, read);
  return { certificates, sites: listSites(load, certificates) };
}

export function surveyOf(admin: Admin): Survey {
  const latest = admin.load.shared(latestSurvey);
  const start = performance.now();
  if (latest.survey && start < latest.keptUntil) return latest.survey;
  latest.survey = takeSurvey(admin);
  // However many sites there are, this takes at most a fiftieth of a worker's time.
  latest.keptUntil = performance.now() + Math.max(KEPT_MS, 50 * (performance.now() - start));
  return latest.survey;
}

/** By id, or by one of its domains. */
export function findSite(admin: Admin, wanted: string): ListedSite {
  const { sites } = surveyOf(admin);
  const name = wanted.toLowerCase();
  const site = sites.find(({ entry }) => entry.id === name) ?? sites.find(({ entry }) => entry.domains.includes(name));
  if (!site) throw new ApiError(404, `there is no site "${wanted}"`);
  return site;
}

export function mountsOf(load: Load): Mount[] {
  return load.services.filter((service) => service instanceof Mount);
}

/** Use it through `load.shared`. */
export function hiderOf({ tree }: Load): (text: string) => string {
  return secretHider(tree);
}
