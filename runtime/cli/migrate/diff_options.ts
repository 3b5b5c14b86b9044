/** What `diff` and `sync-cloud` have in common. */
import { type Command, Option } from "commander";
import { UserError } from "../../common/errors.ts";
import { findAccess, type HubOptions } from "../../migrate/fleet/access.ts";
import { type LocalSites, localSitesOf } from "../../migrate/fleet/local_sites.ts";
import type { Login } from "../../migrate/fleet/logins.ts";
import { withHubOptions } from "../login_options.ts";
import { sourceOf } from "./list_source.ts";
import { type MigrationFlags, withMigrationOptions } from "./options.ts";

export interface FleetFlags extends MigrationFlags, HubOptions {}

export function withFleetOptions(command: Command): Command {
  const url = new Option("--cloud-url <url>", "the hub (default: that of the last bext login)").env("BEXT_CLOUD_URL");
  return withHubOptions(withMigrationOptions(command).addOption(url));
}

export function readBothSides(flags: FleetFlags): [Login, LocalSites] {
  const login = findAccess(flags);
  const source = sourceOf(undefined, flags);
  if (source.isDump && flags.machine === undefined) {
    throw new UserError("a dump may be of any machine; say which with --machine NAME");
  }
  return [login, localSitesOf(source)];
}
