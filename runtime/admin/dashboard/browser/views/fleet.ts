import type { FleetSite, Overview } from "../../../hub/overview.ts";
import { type Child, h, type Tag } from "../dom.ts";
import { date, failureText, plural } from "../format.ts";
import type { Live } from "../monitor.ts";
import { nameOf, SITE_COLUMNS } from "../site_columns.ts";
import { SitesTable } from "../sites_table.ts";
import type { Column } from "../table.ts";
import { Action, type Context, type View } from "../view.ts";
import { badge, code, empty, heading, outcome, twoLines } from "../widgets.ts";
import { type FleetMachine, lastSynced, machinesCard, rowButton } from "./fleet_machines.ts";

const DOMAINS_SHOWN = 3;

interface Row extends FleetSite {
  owner: FleetMachine;
  time: string;
}

function syncedCell({ owner, syncedAt, staleSince, time }: Row): Child {
  if (!staleSince) return lastSynced(owner, syncedAt, time);
  return twoLines(badge({ tone: "warning", text: "Stale" }), `Gone since ${date(staleSince)}`);
}

/** There is no other place at the hub to see all of a site's domains. */
function siteCell(site: Row): Child {
  const [, ...others] = site.domains;
  if (others.length <= DOMAINS_SHOWN) return SITE_COLUMNS.site.cell(site);
  const more = h(
    "details.detail.more-domains",
    {},
    h("summary", {}, `${others.length} more domains`),
    others.join(", "),
  );
  return [SITE_COLUMNS.site.cell({ ...site, domains: [nameOf(site)] }), more];
}

const COLUMNS: Column<Row>[] = [
  { ...SITE_COLUMNS.site, cell: (site) => h("div.fleet-site", {}, siteCell(site)) },
  SITE_COLUMNS.client,
  { title: "Machine", cell: ({ owner }) => owner.name, sortValue: ({ owner }) => owner.name },
  SITE_COLUMNS.kind,
  SITE_COLUMNS.php,
  SITE_COLUMNS.certificate,
  {
    title: "Last synced",
    cell: syncedCell,
    sortValue: ({ owner, syncedAt, staleSince, time }) => Date.parse(owner.isHub && !staleSince ? time : syncedAt),
  },
];

function rowsOf({ sites, machines, time }: Overview): Row[] {
  const byId = new Map(machines.map((machine) => [machine.id, machine]));
  return sites.flatMap((site) => {
    const owner = byId.get(site.machine);
    return owner ? { ...site, owner, time } : [];
  });
}

function summaryOf({ sites, machines }: Overview): string {
  const clients = new Set(sites.flatMap(({ client }) => client ?? []));
  return `${plural(sites.length, "site")} of ${plural(clients.size, "client")} on ${
    plural(machines.length, "machine")
  }.`;
}

export function fleetView(context: Context): View {
  const { api, redraw, refresh } = context;
  const action = new Action(redraw);
  const drawMachines = machinesCard(context);
  let sites: SitesTable<Row> | undefined;
  let fleet: Overview | undefined;
  let problem: string | undefined;

  function change(site: Row, method: string, body: object | undefined, done: string): void {
    action.run("Saving…", async () => {
      await api.send(method, `fleet/sites/${site.number}`, body);
      refresh();
      return `${nameOf(site)} on ${site.owner.name} ${done}.`;
    });
  }

  function assign(site: Row): void {
    const question = `Whose site is ${nameOf(site)}? Leave this empty for what its configuration says.`;
    const client = prompt(question, site.client ?? "")?.trim();
    if (client === undefined) return;
    change(site, "PATCH", { client: client || null }, client ? `is assigned to ${client}` : "is no longer assigned");
  }

  function remove(site: Row): void {
    if (confirm(`Remove ${nameOf(site)} of ${site.owner.name} from the hub?`)) {
      change(site, "DELETE", undefined, "is removed");
    }
  }

  function actionsCell(site: Row): Tag {
    const subject = `${nameOf(site)} on ${site.owner.name}`;
    return h(
      "div.row-buttons",
      {},
      site.staleSince && rowButton("Remove", subject, () => remove(site)),
      rowButton("Set client", `of ${subject}`, () => assign(site)),
    );
  }

  function sitesCard(rows: Row[], mayChange: boolean): Tag {
    if (rows.length === 0) {
      const advice = ["Issue a key below, and run ", code("bext nginx sync-cloud"), " on its machine."];
      return h("section.card", {}, empty("No sites yet", advice));
    }
    sites ??= new SitesTable<Row>({
      columns: mayChange ? [...COLUMNS, { title: "Actions", kind: "action", cell: actionsCell }] : COLUMNS,
      redraw,
      keyOf: ({ number }) => `${number}`,
      wordsOf: ({ owner, staleSince }) => `${owner.name} ${staleSince ? "stale" : ""}`,
      isGrouped: true,
    });
    const card = sites.draw(rows);
    return { ...card, children: [...card.children, outcome(action.verdict)] };
  }

  function draw({ status }: Live): Child {
    if (!status.isHub) {
      const advice = ["Set ", code("hub = true"), " under ", code("[admin]"), ", or ", code("bext_admin_hub on;")];
      return [heading("Fleet", null), h("section.card", {}, empty("This bext is not a hub", advice))];
    }
    const mayChange = !status.caller.isReadOnly;
    const troubles = problem ? [problem] : fleet?.warnings ?? [];
    return [
      heading("Fleet", fleet ? summaryOf(fleet) : !problem && "Loading…"),
      troubles.map((text) => h("section.card", {}, outcome({ tone: "bad", text }))),
      fleet && sitesCard(rowsOf(fleet), mayChange),
      fleet && drawMachines(fleet, mayChange),
    ];
  }

  /** A hub whose file is damaged is no reason to call the server disconnected. */
  async function load(): Promise<void> {
    try {
      [fleet, problem] = [await api.get<Overview>("fleet"), undefined];
    } catch (error) {
      problem = failureText(error);
    }
  }

  return { title: "Fleet", isOffered: ({ status }) => status.isHub, load, draw };
}
