/** Compares this machine's sites with the hub's, and brings the hub up to date. */
import { changesFor, compareSites, type Comparison, type Difference } from "../../admin/hub/compare.ts";
import { CLIENT, type MachineState, type SiteFacts } from "../../admin/hub/protocol.ts";
import { UserError } from "../../common/errors.ts";
import { fetchState, sendChanges } from "./hub_client.ts";
import type { LocalSites } from "./local_sites.ts";
import { changeLogins, type Login, readLogins } from "./logins.ts";

export interface SyncOptions {
  only?: string[];
  /** Empty takes the assignment away. */
  client?: string;
  prune?: boolean;
}

export interface ReportedSite extends SiteFacts {
  /** Before a sync. */
  state: Comparison["state"];
  differences: Difference[];
  /** What a sync did. */
  action?: "added" | "updated" | "unchanged" | "marked stale" | "removed" | "left alone";
}

export interface FleetReport {
  version: 1;
  hub: string;
  /** Null if the hub does not know it yet. */
  machine: { id: string; name: string } | null;
  counts: Record<Comparison["state"], number>;
  sites: ReportedSite[];
  incomplete: string[];
}

function reportedSite({ state, facts, stored, differences }: Comparison): ReportedSite {
  return { state, ...facts, client: stored?.assignedClient ?? facts.client, differences };
}

function reportOf(login: Login, { machine }: MachineState, local: LocalSites, sites: ReportedSite[]): FleetReport {
  const counts = { synced: 0, new: 0, drift: 0, stale: 0, unknown: 0 };
  for (const { state } of sites) counts[state]++;
  const known = machine && { id: machine.id, name: machine.name };
  return { version: 1, hub: login.url, machine: known, counts, sites, incomplete: local.incomplete };
}

function compare({ sites, incomplete }: LocalSites, state: MachineState): Comparison[] {
  return compareSites(sites, state.sites, incomplete.length === 0);
}

/** It changes nothing, here or there. */
export async function diffWithHub(login: Login, local: LocalSites): Promise<FleetReport> {
  const state = await fetchState(login);
  return reportOf(login, state, local, compare(local, state).map(reportedSite));
}

function choose(comparisons: Comparison[], only: readonly string[] | undefined): Comparison[] {
  if (!only) return comparisons;
  const known = new Set(comparisons.map(({ facts }) => facts.id));
  const unknown = only.filter((id) => !known.has(id));
  if (unknown.length === 0) return comparisons.filter(({ facts }) => only.includes(facts.id));
  throw new UserError(`no site has the id ${unknown.join(" or ")}, so nothing was sent; "bext nginx diff" lists them`);
}

/** Undefined leaves assignments as they are. */
function assignmentOf(client: string | undefined): string | null | undefined {
  const name = client?.trim();
  if (name === "") return null;
  if (CLIENT.optional().safeParse(name).success) return name;
  throw new UserError("--client takes a name of up to 200 characters, on one line");
}

const ACTIONS = { new: "added", drift: "updated", synced: "unchanged", unknown: "left alone" } as const;

function syncedSite(comparison: Comparison, client: string | null | undefined, prune?: boolean): ReportedSite {
  const { state, facts, stored } = comparison;
  const site = reportedSite(comparison);
  if (state === "stale") return { ...site, action: prune ? "removed" : "marked stale" };
  if (state === "unknown" || client === undefined || client === stored?.assignedClient) {
    return { ...site, action: ACTIONS[state] };
  }
  return { ...site, client: client ?? facts.client, action: state === "new" ? "added" : "updated" };
}

export async function syncToHub(login: Login, local: LocalSites, options: SyncOptions): Promise<FleetReport> {
  const { only, prune } = options;
  const client = assignmentOf(options.client);
  if (prune && local.incomplete.length > 0) {
    throw new UserError(
      '--prune needs the whole configuration, so nothing was sent; "bext nginx diff" says what is missing',
    );
  }
  const before = await fetchState(login);
  const chosen = choose(compare(local, before), only);
  // The id is stored before the hub hears of it, or a failure would make another machine of each sync.
  if (!before.machine && !login.machine && !login.machineId && !readLogins()) await changeLogins((logins) => logins);
  const after = await sendChanges(login, { ...changesFor(chosen, before.machine?.revision ?? 0, prune), client });
  return reportOf(login, after, local, chosen.map((each) => syncedSite(each, client, prune)));
}
