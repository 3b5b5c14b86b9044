import { percentile } from "../../../../metrics/latency.ts";
import type { UpstreamTraffic } from "../../../../metrics/snapshot.ts";
import { type Child, h, type Tag, withValue } from "../dom.ts";
import { count, milliseconds, percent } from "../format.ts";
import { type JudgedBackend, type JudgedUpstream, judgeUpstreams } from "../health.ts";
import type { Live } from "../monitor.ts";
import { type Column, sorted, table } from "../table.ts";
import { Action, type Context, type View } from "../view.ts";
import { badge, card, code, empty, facts, heading, outcome, textInput, twoLines } from "../widgets.ts";

const MOST_SHOWN = 30;

export function bySeverity(upstreams: JudgedUpstream[]): JudgedUpstream[] {
  return sorted(upstreams, ({ verdict }) => ["bad", "warning", "good"].indexOf(verdict.tone));
}

function failureShare({ attempts, outcomes }: UpstreamTraffic): number | undefined {
  const answered = outcomes["1xx"] + outcomes["2xx"] + outcomes["3xx"] + outcomes["4xx"];
  return attempts > 0 ? (attempts - answered) / attempts : undefined;
}

const TRAFFIC_COLUMNS: Column<UpstreamTraffic>[] = [
  { title: "Tries", kind: "number", cell: ({ attempts }) => count(attempts) },
  { title: "Failed or 5xx", kind: "number", cell: (traffic) => percent(failureShare(traffic)) },
  { title: "p95 to first byte", kind: "number", cell: ({ latency }) => milliseconds(percentile(latency.counts, 0.95)) },
];

const BACKEND_COLUMNS: Column<JudgedBackend>[] = [
  { title: "Backend", cell: ({ address, isBackup }) => twoLines(code(address), isBackup && "Backup") },
  { title: "State", cell: ({ verdict }) => badge(verdict) },
  { title: "Weight", kind: "number", cell: ({ weight }) => count(weight) },
  { title: "Connections", kind: "number", cell: ({ connections }) => count(connections) },
];

/** Those that a `*_pass` names by address have traffic, but nothing to drain. */
function directBackends({ status, totals }: Live, matches: (name: string) => boolean): Child {
  const groups = new Set(status.upstreams.map(({ name }) => name));
  const rows = totals?.upstreams.filter(({ name }) => !groups.has(name) && matches(name)) ?? [];
  const columns = [{ title: "Address", cell: ({ name }: UpstreamTraffic) => code(name) }, ...TRAFFIC_COLUMNS];
  const label = "Addressed directly";
  const busiest = sorted(rows, ({ attempts }) => attempts, true).slice(0, MOST_SHOWN);
  return rows.length > 0 &&
    card(label, null, table(busiest, { label, columns, keyOf: ({ name }) => name }), leftOut(rows.length));
}

function leftOut(all: number): Child {
  return all > MOST_SHOWN && empty(`${count(all - MOST_SHOWN)} more`, "Search to find them.");
}

export function upstreamsView({ api, redraw, refresh }: Context): View {
  const action = new Action(redraw);
  let actedOn = "";
  let query = "";

  function toggle({ name, serving }: JudgedUpstream, { address, isDraining, verdict }: JudgedBackend): void {
    const isLast = serving === 1 && verdict.tone === "good";
    if (action.isBusy) return;
    if (isLast && !confirm(`${address} is the last backend serving ${name}. Drain it, and let requests fail?`)) return;
    actedOn = name;
    action.run(isDraining ? "Resuming…" : "Draining…", async () => {
      const path = `upstreams/${encodeURIComponent(name)}/backends/${encodeURIComponent(address)}`;
      await api.send("PATCH", path, { isDraining: !isDraining });
      refresh();
      return `${address} gets ${isDraining ? "requests again" : "no new requests"}.`;
    });
  }

  function drainColumn(upstream: JudgedUpstream): Column<JudgedBackend> {
    const cell = (backend: JudgedBackend): Tag => {
      const verb = backend.isDraining ? "Resume" : "Drain";
      const label = `${verb} ${backend.address} in ${upstream.name}`;
      return h("button.button", { "aria-label": label, onclick: () => toggle(upstream, backend) }, verb);
    };
    return { title: "Actions", kind: "action", cell };
  }

  function upstreamCard(upstream: JudgedUpstream, mayChange: boolean): Tag {
    const { name, strategy, verdict, traffic, backends } = upstream;
    const figures = traffic ? TRAFFIC_COLUMNS.map(({ title, cell }): [string, Child] => [title, cell(traffic)]) : [];
    const columns = [...BACKEND_COLUMNS, ...mayChange ? [drainColumn(upstream)] : []];
    return card(
      name,
      badge(verdict),
      facts([["Strategy", strategy.replaceAll("_", " ")], ...figures]),
      h("div.even", {}, table(backends, { label: `Backends of ${name}`, columns, keyOf: ({ address }) => address })),
      outcome(actedOn === name ? action.verdict : undefined),
    );
  }

  function draw(live: Live): Child {
    const matches = (text: string): boolean => text.toLowerCase().includes(query.trim().toLowerCase());
    const found = judgeUpstreams(live).filter(({ name, backends }) =>
      matches(name) || backends.some(({ address }) => matches(address))
    );
    // Cards keep their places, lest one move away under the pointer, but trouble is never among those left out.
    const shown = new Set(bySeverity(found).slice(0, MOST_SHOWN));
    const cards = found.filter((each) => shown.has(each)).map((each) =>
      upstreamCard(each, !live.status.caller.isReadOnly)
    );
    const direct = directBackends(live, matches);
    const oninput = withValue((value) => {
      query = value;
      redraw();
    });
    const label = "Search upstreams";
    const search = textInput({ type: "search", "aria-label": label, placeholder: label, value: query, oninput });
    const none = query ? empty("No upstream matches") : empty("No upstreams", "No site passes requests to a backend.");
    return [
      heading("Upstreams", "A drained backend finishes its requests and gets no new ones, until a restart.", search),
      cards,
      leftOut(found.length),
      direct,
      found.length === 0 && !direct && h("section.card", {}, none),
    ];
  }

  return { title: "Upstreams", draw };
}
