import { alertsOf } from "../alerts.ts";
import { type Child, h, type Tag } from "../dom.ts";
import { duration, milliseconds, percent, plural } from "../format.ts";
import type { Live } from "../monitor.ts";
import { MINUTE_MS, PERIODS, stepsOf, within } from "../series.ts";
import { SITE_COLUMNS } from "../site_columns.ts";
import { type Column, sorted, table } from "../table.ts";
import { TOPICS, TrafficCard } from "../traffic_cards.ts";
import { failureShare, firstByteP95, judgeAll, type Judged } from "../upstream_health.ts";
import type { Context, View } from "../view.ts";
import { badge, bySeverity, card, code, empty, heading, twoLines } from "../widgets.ts";
import { countedSites, NO_SITES, REQUESTS } from "./sites.ts";

const ROWS = 5;

function summaryOf({ status: { sites, workers, startedAt, traffic }, time }: Live): string {
  const parts = [
    plural(sites.length, "site"),
    plural(workers, "worker"),
    `up ${duration(time - Date.parse(startedAt))}`,
  ];
  return [...parts, ...traffic ? [plural(traffic.activeRequests, "open request")] : []].join(" · ");
}

function alertList(live: Live): Child {
  const items = alertsOf(live).map((alert) =>
    h(`li.${alert.tone}`, { key: alert.text }, h("a", { href: alert.href }, badge(alert)))
  );
  return h("ul.alerts", { "aria-label": "Needs attention", "aria-live": "polite" }, items);
}

function busiestSites(live: Live): Tag {
  const rows = sorted(countedSites(live), REQUESTS.sortValue, true).slice(0, ROWS);
  const { site, client, kind, php, certificate } = SITE_COLUMNS;
  const columns = [site, client, kind, php, certificate, REQUESTS];
  const content = rows.length > 0 ? table(rows, { label: "Busiest sites", columns, keyOf: ({ id }) => id }) : NO_SITES;
  return card("Busiest sites", h("a", { href: "#sites" }, "All sites"), content);
}

function upstreamCell({ title, traffic }: Judged): Tag {
  const p95 = firstByteP95(traffic);
  const figures = [p95 !== undefined && `p95 ${milliseconds(p95)} · `, `${percent(failureShare(traffic))} failed`];
  return twoLines(h("strong", {}, title), traffic?.attempts ? figures : null);
}

const UPSTREAM_COLUMNS: Column<Judged>[] = [
  { title: "Upstream", cell: upstreamCell },
  { title: "State", cell: ({ verdict }) => badge(verdict) },
];

function upstreamList(live: Live): Child {
  const rows = bySeverity(judgeAll(live), ({ verdict }) => verdict).slice(0, ROWS);
  const list = table(rows, { label: "Upstreams", columns: UPSTREAM_COLUMNS, keyOf: ({ name }) => name });
  return rows.length > 0 && card("Upstreams", h("a", { href: "#upstreams" }, "All upstreams"), list);
}

export function overview({ redraw }: Context): View {
  const cards = TOPICS.map((topic) => new TrafficCard(topic, redraw));
  let period = PERIODS[0];

  function periodChoice(): Tag {
    const buttons = PERIODS.map((each) => {
      const onclick = (): void => {
        period = each;
        redraw();
      };
      return h("button", { "aria-pressed": each === period, onclick }, each.name);
    });
    return h("div.segments", { role: "group", "aria-label": "Period of the charts" }, buttons);
  }

  function charts({ totals, intervals, time }: Live): Tag {
    if (!totals) {
      const advice = ["Remove ", code('metrics = "off"'), " or ", code("bext_metrics off"), " to see charts here."];
      return h("section.card", {}, empty("Metrics are off", advice));
    }
    const [steps, lastMinute] = [stepsOf(intervals, time, period), within(intervals, time, MINUTE_MS)];
    return h("div.charts", {}, cards.map((each) => each.draw(steps, lastMinute)));
  }

  return {
    title: "Overview",
    draw: (live) => [
      heading("Overview", summaryOf(live), live.totals && periodChoice()),
      alertList(live),
      charts(live),
      h("div.split", {}, busiestSites(live), upstreamList(live)),
    ],
  };
}
