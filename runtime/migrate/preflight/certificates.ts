/** Dates and names of certificates. One that is missing or has the wrong key is a problem of the load. */
import { certificatePathsOf, type CertificateReport } from "../../admin/certificates.ts";
import { encodeUtf8 } from "../../common/bytes.ts";
import { pathOf } from "../../modules/ssl/files.ts";
import { namesOf } from "../../pipeline/core/servers.ts";
import { counted, someOf } from "../list_text.ts";
import type { Finding } from "./findings.ts";
import type { Survey } from "./survey.ts";

const NAMES_SHOWN = 4;
const RENEW = 'Renew it, and find out why that did not happen by itself ("certbot renew --dry-run").';

function dateFault({ path, status, expires = "", daysLeft = 0 }: CertificateReport): Omit<Finding, "at"> | undefined {
  const [file, day] = [encodeUtf8(path), expires.slice(0, 10)];
  if (status === "expired") return { check: "certificate-expired", cause: `${file} expired on ${day}.`, mend: RENEW };
  if (status === "not yet valid") {
    return { check: "certificate-expired", cause: `${file} is not valid yet.`, mend: "Check this machine's clock." };
  }
  if (status !== "expiring") return undefined;
  const cause = `${file} expires on ${day}, in ${counted(daysLeft, "day")}.`;
  return { check: "certificate-expiring", cause, mend: RENEW };
}

/** A wildcard stands for one label. */
function covers(names: readonly string[], domain: string): boolean {
  return names.some((name) => [domain, domain.replace(/^[^.]+/, "*")].includes(name.toLowerCase()));
}

export function checkCertificates({ load, vhosts, findings }: Survey, reports: readonly CertificateReport[]): void {
  const byPath = new Map(reports.map((report) => [report.path, report]));
  for (const { scope, server, site } of vhosts) {
    const presented = certificatePathsOf(scope);
    const domains = namesOf(scope).map(({ text }) => text.replace(/^\.|\.$/, ""))
      .filter((name) => /^(\*\.)?[\w-]+(\.[\w-]+)+$/.test(name));
    for (const at of server.inForce("ssl_certificate")) {
      if (at.args[0].includes("$")) findings.unchecked.add("Certificates whose file names hold variables.");
      const report = byPath.get(pathOf(load, at.args[0]));
      if (!report?.expires || !presented.includes(report.path)) continue;
      const fault = dateFault(report);
      if (fault) findings.add({ ...fault, at }, [site.id]);
      const uncovered = domains.filter((domain) => !covers(report.names, domain));
      if (uncovered.length === 0) continue;
      const cause = `${encodeUtf8(report.path)} does not cover ${someOf(uncovered, NAMES_SHOWN)}, so browsers warn.`;
      const mend = 'Issue it again with every name in "server_name".';
      findings.add({ check: "certificate-names", at, cause, mend }, [site.id]);
    }
  }
}
