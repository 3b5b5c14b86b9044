import { Command } from "commander";
import { listVhosts, type VhostList } from "../../migrate/list.ts";
import { certificateText, phpText, someOf, titleOf } from "../../migrate/list_text.ts";
import { formatTable, printable } from "../../common/table.ts";
import { sourceOf, withSourceArgument } from "./list_source.ts";
import { type MigrationFlags, printResult } from "./options.ts";

const DOMAINS_SHOWN = 3;

function describeList({ config, sites }: VhostList): string {
  if (sites.length === 0) return printable(`${config} has no sites`);
  const rows = sites.map((site) => {
    const domains = someOf(site.domains, DOMAINS_SHOWN) || titleOf(site);
    return [site.id, site.kind, phpText(site), certificateText(site), domains].map(printable);
  });
  return formatTable([["ID", "KIND", "PHP", "CERTIFICATE", "DOMAINS"], ...rows]);
}

export function listCommand(): Command {
  return withSourceArgument(new Command("list"))
    .description("list each site with its id, kind, PHP version and certificate expiry")
    .action((file: string | undefined, flags: MigrationFlags) => {
      const list = listVhosts(sourceOf(file, flags));
      printResult(flags, list, describeList);
      for (const fault of list.incomplete) console.error(`bext: warning: sites may be missing: ${printable(fault)}`);
    });
}
