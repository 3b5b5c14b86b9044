import { type Child, h, type Tag } from "../dom.ts";
import { count, milliseconds, percent } from "../format.ts";
import type { Live } from "../monitor.ts";
import { type Column, table } from "../table.ts";
import {
  failureShare,
  firstByteP95,
  judgeAddresses,
  type Judged,
  type JudgedBackend,
  type JudgedGroup,
  judgeGroups,
} from "../upstream_health.ts";
import { Action, type Context, type View } from "../view.ts";
import { badge, bySeverity, card, code, empty, facts, heading, outcome, searchBox, twoLines } from "../widgets.ts";

const MOST_SHOWN = 30;

const TRAFFIC_COLUMNS: Column<Judged>[] = [
  { title: "Tries", kind: "number", cell: ({ traffic }) => count(traffic?.attempts) },
  { title: "Failed or 5xx", kind: "number", cell: ({ traffic }) => percent(failureShare(traffic)) },
  { title: "p95 to first byte", kind: "number", cell: ({ traffic }) => milliseconds(firstByteP95(traffic)) },
];

const ADDRESS_COLUMNS: Column<Judged>[] = [
  { title: "Address", cell: ({ name }) => code(name) },
  { title: "State", cell: ({ verdict }) => badge(verdict) },
  ...TRAFFIC_COLUMNS,
];

const BACKEND_COLUMNS: Column<JudgedBackend>[] = [
  { title: "Backend", cell: ({ address, isBackup }) => twoLines(code(address), isBackup && "Backup") },
  { title: "State", cell: ({ verdict }) => badge(verdict) },
  { title: "Weight", kind: "number", cell: ({ weight }) => count(weight) },
  { title: "Connections", kind: "number", cell: ({ connections }) => count(connections) },
];

/** Each keeps its place, lest it move away under the pointer, but trouble is the last to be left out. */
function mostPressing<T extends Judged>(all: T[]): T[] {
  const shown = new Set(bySeverity(all, ({ verdict }) => verdict).slice(0, MOST_SHOWN));
  return all.filter((each) => shown.has(each));
}

function addressesCard(addresses: Judged[]): Tag {
  const label = "Addressed directly";
  const list = table(mostPressing(addresses), { label, columns: ADDRESS_COLUMNS, keyOf: ({ name }) => name });
  return card(label, null, h("div.even", {}, list), leftOut(addresses.length));
}

function leftOut(all: number): Child {
  return all > MOST_SHOWN && empty(`${count(all - MOST_SHOWN)} more`, "Search to find them.");
}

export function upstreamsView({ api, redraw, refresh }: Context): View {
  const action = new Action(redraw);
  let actedOn = "";
  let query = "";

  function toggle({ name, title, serving }: JudgedGroup, { address, isDraining, verdict }: JudgedBackend): void {
    const isLast = serving === 1 && verdict.tone === "good";
    if (action.isBusy) return;
    if (isLast && !confirm(`${address} is the last backend serving ${title}. Drain it, and let requests fail?`)) return;
    actedOn = name;
    action.run(isDraining ? "Resuming…" : "Draining…", async () => {
      const path = `upstreams/${encodeURIComponent(name)}/backends/${encodeURIComponent(address)}`;
      await api.send("PATCH", path, { isDraining: !isDraining });
      refresh();
      return `${address} gets ${isDraining ? "requests again" : "no new requests"}.`;
    });
  }

  function drainColumn(upstream: JudgedGroup): Column<JudgedBackend> {
    const cell = (backend: JudgedBackend): Tag => {
      const verb = backend.isDraining ? "Resume" : "Drain";
      const label = `${verb} ${backend.address} in ${upstream.title}`;
      return h("button.button", { "aria-label": label, onclick: () => toggle(upstream, backend) }, verb);
    };
    return { title: "Actions", kind: "action", cell };
  }

  function upstreamCard(upstream: JudgedGroup, mayChange: boolean): Tag {
    const { name, title, strategy, verdict, traffic, backends } = upstream;
    const figures = traffic ? TRAFFIC_COLUMNS.map((each): [string, Child] => [each.title, each.cell(upstream)]) : [];
    const columns = [...BACKEND_COLUMNS, ...mayChange ? [drainColumn(upstream)] : []];
    return card(
      title,
      badge(verdict),
      facts([["Strategy", strategy.replaceAll("_", " ")], ...figures]),
      h("div.even", {}, table(backends, { label: `Backends of ${title}`, columns, keyOf: ({ address }) => address })),
      outcome(actedOn === name ? action.verdict : undefined),
    );
  }

  function draw(live: Live): Child {
    const matches = (text: string): boolean => text.toLowerCase().includes(query.trim().toLowerCase());
    const found = judgeGroups(live).filter(({ name, backends }) =>
      matches(name) || backends.some(({ address }) => matches(address))
    );
    const addresses = judgeAddresses(live).filter(({ name }) => matches(name));
    const search = searchBox("Search upstreams", query, (value) => {
      query = value;
      redraw();
    });
    const none = query ? empty("No upstream matches") : empty("No upstreams", "No site passes requests to a backend.");
    return [
      heading(
        "Upstreams",
        "A drained backend finishes its requests and gets no new ones. Figures are since the start.",
        search,
      ),
      mostPressing(found).map((each) =>
        h("div", { key: each.name }, upstreamCard(each, !live.status.caller.isReadOnly))
      ),
      leftOut(found.length),
      addresses.length > 0 && addressesCard(addresses),
      found.length + addresses.length === 0 && h("section.card", {}, none),
    ];
  }

  return { title: "Upstreams", draw };
}
