import { Command } from "commander";
import { type CertificateReport, DEFAULT_DAYS, reportCertificates } from "../admin/certificates.ts";
import { messageOf } from "../common/errors.ts";
import { ConfigError, type ConfigTree } from "../config/tree.ts";
import { compileDryRun, readDryRun } from "../process/dry_run.ts";
import { configReader, numberFlag, type SourceFlags, withSourceOptions } from "./options.ts";
import { formatTable, printable, printableJson } from "../common/table.ts";

interface CertsFlags extends SourceFlags {
  json?: boolean;
  days?: number;
}

/** Such as a key that does not match its certificate. */
function problemsOf(tree: ConfigTree): string[] {
  try {
    compileDryRun(tree);
    return [];
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    return messageOf(error).split("\n");
  }
}

function describe(reports: readonly CertificateReport[]): string {
  if (reports.length === 0) return "bext: the configuration has no certificates";
  const rows = reports.map(({ names, issuer = "-", daysLeft = "-", status, kind, path }) =>
    [names.join(",") || "-", issuer, `${daysLeft}`, status, kind === "file" ? path : kind].map(printable)
  );
  const notes = reports.flatMap(({ source, problem }) => problem ? printable(`${source}: ${problem}`) : []);
  return [formatTable([["NAMES", "ISSUER", "DAYS LEFT", "STATUS", "FROM"], ...rows]), ...notes].join("\n");
}

export function certsCommand(): Command {
  return withSourceOptions(new Command("certs"))
    .description("list the certificates; exit 1 if one is near its expiry, missing or unreadable")
    .option("--json", "print JSON")
    .option("--days <number>", `how near an expiry may be (default: ${DEFAULT_DAYS})`, numberFlag(0, 36_500))
    .action(async (dir: string | undefined, flags: CertsFlags) => {
      const tree = await configReader(dir, flags)();
      const reports = reportCertificates(readDryRun(tree), flags.days);
      const problems = problemsOf(tree);
      console.log(flags.json ? printableJson(reports) : describe(reports));
      for (const problem of problems) console.error(`bext: ${problem}`);
      Deno.exit(problems.length === 0 && reports.every(({ status }) => status === "ok") ? 0 : 1);
    });
}
