/** All machines' sites, as the dashboard shows them. */
import { DAY } from "../../certificates/schedule.ts";
import { type CertificateReport, DEFAULT_DAYS } from "../certificates.ts";
import { ApiError } from "../errors.ts";
import { surveyOf } from "../facts.ts";
import { changesFor, compareSites, type Comparison } from "./compare.ts";
import { HUB_MACHINE, type Transaction } from "./database.ts";
import type { Hub } from "./hub.ts";
import { type Key, listKeys, listMachines, type Machine, requireMachine } from "./machines.ts";
import type { SiteFacts, StoredSite } from "./protocol.ts";
import { factsOf } from "./site_facts.ts";
import { applyChanges, sitesOf } from "./sites.ts";

type CertificateState = Pick<CertificateReport, "status" | "expires" | "daysLeft">;

export interface FleetSite extends Omit<SiteFacts, "certificate">, Omit<StoredSite, "facts"> {
  machine: string;
  certificate: CertificateState | null;
  configuredClient: string | null;
}

export interface Overview {
  time: string;
  machines: (Omit<Machine, "revision"> & { isHub: boolean })[];
  sites: FleetSite[];
  keys: Key[];
  warnings: string[];
}

/** Worked out on each look, since a machine may not have synced for weeks. */
function certificateState(expires: string | null): CertificateState {
  if (expires === null) return { status: "unreadable" };
  const daysLeft = Math.floor((Date.parse(expires) - Date.now()) / DAY);
  return { expires, daysLeft, status: daysLeft < 0 ? "expired" : daysLeft < DEFAULT_DAYS ? "expiring" : "ok" };
}

function fleetSite({ facts, ...stored }: StoredSite, machine: Machine): FleetSite {
  return {
    ...stored,
    ...facts,
    machine: machine.id,
    certificate: facts.certificate && certificateState(facts.certificate.expires),
    client: stored.assignedClient ?? facts.client,
    configuredClient: facts.client,
  };
}

function isNews({ state, stored }: Comparison): boolean {
  return state === "stale" ? !stored?.staleSince : state !== "synced";
}

/** They are stored like any machine's, so that they can be given a client too. Returns any warnings. */
function recordOwnSites(hub: Hub): string[] {
  const sites = surveyOf(hub.admin).sites.map(({ entry }) => factsOf(entry));
  const compare = (file: Transaction): Comparison[] =>
    compareSites(sites, sitesOf(file, requireMachine(file, HUB_MACHINE)), true);
  if (!hub.read(compare).some(isNews)) return [];
  try {
    hub.write((file) => {
      const machine = requireMachine(file, HUB_MACHINE);
      applyChanges(file, machine, changesFor(compare(file), machine.revision));
    });
    return [];
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    return [`the hub's own sites are not up to date: ${error.message}`];
  }
}

export function overviewOf(hub: Hub): Overview {
  const warnings = recordOwnSites(hub);
  return hub.read((file) => {
    const machines = listMachines(file);
    return {
      time: new Date().toISOString(),
      machines: machines.map(({ id, name, syncedAt }) => ({ id, name, syncedAt, isHub: id === HUB_MACHINE })),
      sites: machines.flatMap((machine) => sitesOf(file, machine).map((site) => fleetSite(site, machine))),
      keys: listKeys(file),
      warnings,
    };
  });
}
